//! Links an installed MKL under the feature `mkl`, and fails if there is none.
//!
//! The crate intel-mkl-src would instead download an old release unasked, or link nothing.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    #[cfg(feature = "mkl")]
    {
        println!("cargo::rerun-if-env-changed=MKLROOT");
        // The sequential build leaves the threads to rayon.
        let sequential = "mkl-static-lp64-seq".parse().expect("one of the tool's own names");
        if let Err(error) =
            intel_mkl_tool::Library::new(sequential).and_then(|mkl| mkl.print_cargo_metadata())
        {
            let root = std::env::var("MKLROOT").unwrap_or_else(|_| "not set".to_owned());
            println!(
                "cargo::error=the feature `mkl` needs oneMKL's static libraries, and MKLROOT is {root} ({error}); \
                 on Linux, run `export MKLROOT=$(scripts/install-mkl)`, or else leave the feature out"
            );
        }
    }
}
