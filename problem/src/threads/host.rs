//! What a host program may have done to the thread that calls us: set floating-point traps or modes, or bound it to a core.
#![cfg_attr(unix, expect(unsafe_code, reason = "only the C library can undo either"))]

/// Runs `work` with no traps, rounding to nearest and gradual underflow. The thread then gets its own environment back.
pub fn with_default_floats<T>(work: impl FnOnce() -> T) -> T {
    /// Keeps the arithmetic between the two changes.
    #[inline(never)]
    fn apart<T>(work: impl FnOnce() -> T) -> T {
        work()
    }

    #[cfg(any(target_os = "linux", target_os = "macos"))]
    let _saved = floats::Saved::for_default();
    apart(work)
}

#[cfg(any(target_os = "linux", target_os = "macos"))]
mod floats {
    use std::ffi::c_int;

    /// Room for any `fenv_t`.
    #[repr(C, align(16))]
    pub struct Saved([u8; 64]);

    unsafe extern "C" {
        fn fegetenv(environment: *mut Saved) -> c_int;
        fn fesetenv(environment: *const Saved) -> c_int;
        #[cfg(target_os = "macos")]
        static _FE_DFL_ENV: Saved;
    }

    impl Saved {
        pub fn for_default() -> Self {
            #[cfg(target_os = "linux")]
            let default = std::ptr::without_provenance(usize::MAX);
            #[cfg(target_os = "macos")]
            let default = &raw const _FE_DFL_ENV;
            let mut saved = Self([0; 64]);
            // SAFETY: there is room for the environment, and `default` is the system's `FE_DFL_ENV`.
            unsafe { (fegetenv(&mut saved), fesetenv(default)) };
            saved
        }
    }

    impl Drop for Saved {
        fn drop(&mut self) {
            // SAFETY: `fegetenv` has filled it in.
            unsafe { fesetenv(self) };
        }
    }
}

/// Lets this thread run wherever OpenMP may put one. OpenMP binds the first thread of a program to one place, and then it
/// alone knows which cores the job was given.
#[cfg(target_os = "linux")]
pub(super) fn take_cores_of_job() {
    const BINDERS: [&str; 4] = ["OMP_PROC_BIND", "OMP_PLACES", "GOMP_CPU_AFFINITY", "KMP_AFFINITY"];
    if BINDERS.iter().all(|name| std::env::var_os(name).is_none()) {
        return;
    }
    // A Python package loads a copy of its own, under another name and out of sight of other libraries.
    let maps = std::fs::read_to_string("/proc/self/maps").unwrap_or_default();
    let paths = maps.lines().filter_map(|line| line.find('/').map(|start| &line[start..]));
    let runtimes = paths.filter(|path| path.rsplit('/').next().is_some_and(|name| name.contains("omp")));
    let cores: Vec<usize> = runtimes.filter_map(cores_of_runtime).flatten().collect();
    // SAFETY: a set is plain bits, each core has one, and the size is the set's own. An empty set is refused.
    unsafe {
        let mut set = std::mem::zeroed();
        cores
            .into_iter()
            .filter(|&core| core < 8 * size_of::<libc::cpu_set_t>())
            .for_each(|core| libc::CPU_SET(core, &mut set));
        libc::sched_setaffinity(0, size_of_val(&set), &set);
    }
}

#[cfg(not(target_os = "linux"))]
pub(super) fn take_cores_of_job() {}

/// The cores of all its places, if the library at `path` is loaded and is an OpenMP runtime.
#[cfg(target_os = "linux")]
fn cores_of_runtime(path: &str) -> Option<Vec<usize>> {
    use std::ffi::c_int;

    use libloading::os::unix::{Library, RTLD_LAZY};

    // SAFETY: nothing is loaded, and so no initialiser runs. The signatures are those of OpenMP 4.5.
    unsafe {
        let runtime = Library::open(Some(path), RTLD_LAZY | libc::RTLD_NOLOAD).ok()?;
        let places = runtime.get::<extern "C" fn() -> c_int>(b"omp_get_num_places").ok()?;
        let size = runtime.get::<extern "C" fn(c_int) -> c_int>(b"omp_get_place_num_procs").ok()?;
        let fill = runtime.get::<unsafe extern "C" fn(c_int, *mut c_int)>(b"omp_get_place_proc_ids").ok()?;
        let cores = (0..places()).flat_map(|place| {
            let mut cores = vec![0; size(place).max(0) as usize];
            fill(place, cores.as_mut_ptr());
            cores
        });
        Some(cores.map(|core| core as usize).collect())
    }
}
