//! Switches for measuring what each mechanism of `robust` and `curves` earns.
//!
//! Only a build with the feature `ablation` reads them. `make ablation` makes one, and switches
//! off in turn every name that is passed to [`is_on`] in this crate.

/// Whether the environment variable `ALLOTMENT_WITHOUT` leaves `mechanism` in use.
#[inline(always)]
pub fn is_on(mechanism: &str) -> bool {
    static WITHOUT: std::sync::OnceLock<String> = std::sync::OnceLock::new();
    let read = || std::env::var("ALLOTMENT_WITHOUT").unwrap_or_default();
    !cfg!(feature = "ablation") || WITHOUT.get_or_init(read) != mechanism
}
