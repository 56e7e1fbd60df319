use crate::error::Error;

/// What `N` may return: nothing, or a `Result<(), Error>` if it can fail, as it can if it holds a solver of its own.
pub trait Outcome: sealed::IntoResult {}

impl Outcome for () {}
impl Outcome for Result<(), Error> {}

mod sealed {
    use crate::error::Error;

    pub trait IntoResult {
        fn into_result(self) -> Result<(), Error>;
    }

    impl IntoResult for () {
        fn into_result(self) -> Result<(), Error> {
            Ok(())
        }
    }

    impl IntoResult for Result<(), Error> {
        fn into_result(self) -> Self {
            self
        }
    }
}
