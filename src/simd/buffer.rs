//! Memory that the solver owns.

use stencilmg_stencils::{StencilError, memory};

use super::lanes::Element;

const LINE: usize = 64;

/// Bytes that start on a cache line, and may hold any element type.
#[derive(Default)]
pub struct Buffer {
    words: Vec<u64>,
    /// Words before the first cache line.
    skipped: usize,
}

impl Buffer {
    /// Makes room for `bytes`. If that takes new memory, the contents become zeros.
    pub fn reserve(&mut self, bytes: usize) -> Result<(), StencilError> {
        if bytes > self.bytes() {
            *self = Self::default();
            self.take(memory::reserve((bytes + LINE).div_ceil(8))?);
        }
        Ok(())
    }

    /// The same, and they always do.
    pub fn reserve_zeros(&mut self, bytes: usize) -> Result<(), StencilError> {
        self.words.fill(0);
        self.reserve(bytes)
    }

    /// As the first, but the system maps each page only when it is first used, and on the thread that uses it.
    pub fn reserve_untouched(&mut self, bytes: usize) -> Result<(), StencilError> {
        if bytes > self.bytes() {
            let words = memory::zeroed((bytes + LINE).div_ceil(8))?;
            advise_huge_pages_at(words.as_ptr().addr(), size_of_val(&words[..]));
            *self = Self { skipped: words.as_ptr().addr().wrapping_neg() % LINE / 8, words };
        }
        Ok(())
    }

    /// The same for a few planes, whose failure to fit is not worth an error.
    pub fn grow(&mut self, bytes: usize) {
        if bytes > self.bytes() {
            self.take(Vec::with_capacity((bytes + LINE).div_ceil(8)));
        }
    }

    fn take(&mut self, mut words: Vec<u64>) {
        advise_huge_pages(&mut words);
        words.resize(words.capacity(), 0);
        *self = Self { skipped: words.as_ptr().addr().wrapping_neg() % LINE / 8, words };
    }

    pub fn bytes_mut(&mut self) -> &mut [u8] {
        bytemuck::cast_slice_mut(&mut self.words[self.skipped..])
    }

    #[inline(always)]
    pub fn all_bytes(&self) -> &[u8] {
        bytemuck::cast_slice(&self.words[self.skipped..])
    }

    pub fn bytes(&self) -> usize {
        (8 * self.words.len()).saturating_sub(LINE)
    }

    #[inline]
    pub fn elements<E: Element>(&self) -> &[E] {
        bytemuck::cast_slice(&self.words[self.skipped..])
    }

    #[inline]
    pub fn elements_mut<E: Element>(&mut self) -> &mut [E] {
        bytemuck::cast_slice_mut(&mut self.words[self.skipped..])
    }
}

/// Asks Linux to back a vector's spare room with huge pages, which saves most TLB misses on a large grid.
pub fn advise_huge_pages<T>(items: &mut Vec<T>) {
    let spare = items.spare_capacity_mut();
    advise_huge_pages_at(spare.as_ptr().addr(), size_of_val(spare));
}

#[cfg_attr(not(target_os = "linux"), expect(unused_variables))]
fn advise_huge_pages_at(address: usize, bytes: usize) {
    #[cfg(target_os = "linux")]
    {
        const HUGE: usize = 2 << 20;
        let skipped = address.wrapping_neg() % HUGE;
        let len = bytes.saturating_sub(skipped) / HUGE * HUGE;
        if len > 0 {
            // SAFETY: the advice changes no contents, and refusal does no harm.
            unsafe { libc::madvise(std::ptr::without_provenance_mut(address + skipped), len, libc::MADV_HUGEPAGE) };
        }
    }
}
