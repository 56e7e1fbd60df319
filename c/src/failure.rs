//! Errors and panics, as codes with a message.

use std::cell::RefCell;
use std::ffi::{CString, c_char, c_int};
use std::panic::{AssertUnwindSafe, catch_unwind};

use stencilmg_problem::{Error, Share, threads};
use stencilmg_stencils::Cause;

#[derive(Clone, Copy)]
pub enum Code {
    NotConverged = 1,
    BadInput = 2,
    OutOfMemory = 3,
    Internal = 4,
}

pub struct Failure(pub Code, pub String);

thread_local! {
    static MESSAGE: RefCell<CString> = RefCell::default();
}

impl Failure {
    pub fn input(message: impl Into<String>) -> Self {
        Self(Code::BadInput, message.into())
    }

    pub fn null(name: &str) -> Self {
        Self::input(format!("{name} is a null pointer"))
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let code = match &error {
            Error::Solver(stencilmg::Error::NotConverged { .. }) => Code::NotConverged,
            error if error.is_too_large() => Code::OutOfMemory,
            _ => Code::BadInput,
        };
        Self(code, error.to_string())
    }
}

impl From<stencilmg::Error> for Failure {
    fn from(error: stencilmg::Error) -> Self {
        Error::from(error).into()
    }
}

/// Fails on every rank if it failed on any.
pub fn agree<T>(share: &Share, outcome: Result<T, Failure>) -> Result<T, Failure> {
    let fault = |Failure(code, message): &Failure| {
        (message.clone(), if matches!(code, Code::OutOfMemory) { Cause::TooLarge } else { Cause::Input })
    };
    share.team().agree(outcome.as_ref().err().map(fault)).map_err(stencilmg::Error::from)?;
    outcome
}

pub fn c_text(text: &str) -> CString {
    CString::new(text.replace('\0', " ")).unwrap_or_default()
}

/// Runs the body of a call, and gives its code. No panic gets past this.
pub fn guarded(body: impl FnOnce() -> Result<(), Failure>) -> c_int {
    let outcome = catch_unwind(AssertUnwindSafe(|| threads::with_default_floats(body))).unwrap_or_else(|panic| {
        let cause = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
        Err(Failure(Code::Internal, format!("an internal error: {}", cause.unwrap_or("a panic"))))
    });
    let Err(Failure(code, message)) = outcome else { return 0 };
    // A thread that is ending has no room for it.
    let _ = MESSAGE.try_with(|last| last.replace(c_text(&message)));
    code as c_int
}

pub fn message() -> *const c_char {
    MESSAGE.try_with(|last| last.borrow().as_ptr()).unwrap_or(c"".as_ptr())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_in_the_pool_becomes_a_code_and_a_message() {
        assert_eq!(guarded(|| threads::run(|| panic!("out of {}", "range"))?), Code::Internal as c_int);
        assert_eq!(MESSAGE.take().to_str(), Ok("an internal error: out of range"));
        assert_eq!(guarded(|| threads::run(|| Ok(()))?), 0);
    }
}
