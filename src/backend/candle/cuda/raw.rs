//! The library's only unsafe CUDA code: calling NVRTC, and launching what it compiled.
#![expect(unsafe_code, reason = "NVRTC has a C interface, and no launch can be checked by the compiler")]

use std::ffi::{CStr, CString, OsString, c_char, c_int, c_void};
use std::ptr::{null, null_mut};

use candle_core::cuda::cudarc::driver::{CudaFunction, CudaStream, LaunchConfig, PushKernelArg, sys};
use libloading::{Library, Symbol};

use crate::error::{Error, Result};

/// Names the library, where the system's search does not find the right one.
const VARIABLE: &str = "MATDE_NVRTC";

const NAMES: [&str; 5] =
    ["libnvrtc.so", "libnvrtc.so.13", "libnvrtc.so.12", "nvrtc64_130_0.dll", "nvrtc64_120_0.dll"];

type Program = *mut c_void;

/// NVIDIA's run-time compiler. It is loaded and not linked, so that its absence is an error with a
/// remedy and not a program that will not start.
pub(super) struct Nvrtc(Library);

impl Nvrtc {
    pub(super) fn load() -> Result<Self> {
        let names =
            std::env::var_os(VARIABLE).map_or_else(|| NAMES.map(OsString::from).into(), |name| vec![name]);
        // SAFETY: loading runs the library's initialisers, and these names are NVIDIA's or the user's choice.
        let library = names.iter().find_map(|name| unsafe { Library::new(name) }.ok());
        let nvrtc = Self(library.ok_or_else(|| {
            Error::backend(format!(
                "NVRTC, which compiles the kernels, was not found as any of {names:?}; install the CUDA \
                 toolkit and put its libraries on the search path, or set {VARIABLE} to the library"
            ))
        })?);
        let (own, driver) = (nvrtc.version()?, driver_version()?);
        if own > driver {
            return Err(Error::backend(format!(
                "NVRTC is from CUDA {}.{}, but the driver runs code only up to CUDA {}.{}; update the driver, \
                 or set {VARIABLE} to the library of an older toolkit",
                own.0, own.1, driver.0, driver.1
            )));
        }
        Ok(nvrtc)
    }

    /// # Safety
    /// `F` must be the type that nvrtc.h gives this function.
    unsafe fn function<F>(&self, name: &str) -> Result<Symbol<'_, F>> {
        // SAFETY: the caller vouches for the type.
        unsafe { self.0.get(name.as_bytes()) }
            .map_err(|error| Error::backend(format!("NVRTC lacks {name}: {error}")))
    }

    fn version(&self) -> Result<(c_int, c_int)> {
        let (mut major, mut minor) = (0, 0);
        // SAFETY: the type is that of nvrtc.h, and the call writes two integers.
        unsafe {
            self.function::<unsafe extern "C" fn(*mut c_int, *mut c_int) -> c_int>("nvrtcVersion")?(
                &mut major, &mut minor,
            )
        };
        Ok((major, minor))
    }

    /// The PTX of `source`.
    pub(super) fn compile(&self, source: &str, options: &[String]) -> Result<String> {
        type Strings = *const *const c_char;
        type Create = unsafe extern "C" fn(
            *mut Program,
            *const c_char,
            *const c_char,
            c_int,
            Strings,
            Strings,
        ) -> c_int;
        type Compile = unsafe extern "C" fn(Program, c_int, Strings) -> c_int;

        let source = CString::new(source).map_err(Error::backend)?;
        let options = options.iter().map(|option| CString::new(option.as_str()).map_err(Error::backend));
        let options = options.collect::<Result<Vec<_>>>()?;
        let pointers: Vec<*const c_char> = options.iter().map(|option| option.as_ptr()).collect();
        let mut program = null_mut();
        // SAFETY: the types are those of nvrtc.h, the strings end in NUL and outlive the calls, and
        // the program is used only between its creation and its destruction.
        unsafe {
            let compile = self.function::<Compile>("nvrtcCompileProgram")?;
            let destroy =
                self.function::<unsafe extern "C" fn(*mut Program) -> c_int>("nvrtcDestroyProgram")?;
            check(self.function::<Create>("nvrtcCreateProgram")?(
                &mut program,
                source.as_ptr(),
                null(),
                0,
                null(),
                null(),
            ))?;
            let ptx = match compile(program, pointers.len() as c_int, pointers.as_ptr()) {
                0 => self.text(program, "nvrtcGetPTX"),
                _ => self.text(program, "nvrtcGetProgramLog").and_then(|log| {
                    Err(Error::backend(format!(
                        "NVRTC failed; check that its toolkit is whole and supports this GPU: {log}"
                    )))
                }),
            };
            destroy(&mut program);
            ptx
        }
    }

    /// # Safety
    /// `program` must be alive, and `getter` must have a twin that gives the size of its text.
    unsafe fn text(&self, program: Program, getter: &str) -> Result<String> {
        let mut size = 0;
        // SAFETY: the types are those of nvrtc.h, and the buffer has the size that was asked for.
        unsafe {
            check(self
                .function::<unsafe extern "C" fn(Program, *mut usize) -> c_int>(&format!("{getter}Size"))?(
                program, &mut size,
            ))?;
            let mut text = vec![0u8; size + 1];
            check(self.function::<unsafe extern "C" fn(Program, *mut u8) -> c_int>(getter)?(
                program,
                text.as_mut_ptr(),
            ))?;
            Ok(CStr::from_bytes_until_nul(&text).map_err(Error::backend)?.to_string_lossy().into_owned())
        }
    }
}

fn check(status: c_int) -> Result<()> {
    if status == 0 { Ok(()) } else { Err(Error::backend(format!("NVRTC failed with status {status}"))) }
}

fn driver_version() -> Result<(c_int, c_int)> {
    let mut version = 0;
    // SAFETY: the call writes one integer.
    unsafe { sys::cuDriverGetVersion(&mut version) }.result().map_err(Error::backend)?;
    Ok((version / 1000, version % 1000 / 10))
}

/// Launches a kernel of `source::kernel`, with the parameters of the sweeps that it was made for.
pub(super) fn launch(
    stream: &CudaStream,
    kernel: &CudaFunction,
    shape: LaunchConfig,
    parameters: &[u64],
) -> Result<()> {
    let mut launch = stream.launch_builder(kernel);
    for parameter in parameters {
        launch.arg(parameter);
    }
    // SAFETY: a sweep names only cells within its tensors and lists, which `Sweep` asserts. They are
    // freed in this stream's order, so not before the kernel has ended. A matrix that anyone else
    // may hold is never written, and no two threads write one cell.
    unsafe { launch.launch(shape) }.map(drop).map_err(Error::backend)
}
