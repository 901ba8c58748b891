//! The library's only unsafe CUDA code: calling NVRTC, launching what it compiled, and doing without events.
#![expect(unsafe_code, reason = "NVRTC has a C interface, and no launch can be checked by the compiler")]

use std::ffi::{CString, OsString, c_char, c_int, c_void};
use std::ptr::{null, null_mut};

use candle_core::CudaDevice;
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
pub(super) struct Nvrtc {
    library: Library,
    pub(super) version: Version,
    driver: Version,
}

/// Major and minor.
type Version = (c_int, c_int);

/// What a kernel is compiled to.
#[derive(Clone, Copy)]
pub(super) enum Image {
    Ptx,
    /// Machine code for one kind of GPU.
    Cubin,
}

impl Nvrtc {
    pub(super) fn load() -> Result<Self> {
        let names =
            std::env::var_os(VARIABLE).map_or_else(|| NAMES.map(OsString::from).into(), |name| vec![name]);
        // SAFETY: loading runs the library's initialisers, and these names are NVIDIA's or the user's choice.
        let library = names.iter().find_map(|name| unsafe { Library::new(name) }.ok());
        let library = library.ok_or_else(|| {
            Error::backend(format!(
                "NVRTC, which compiles the kernels, was not found as any of {names:?}; install the CUDA \
                 toolkit and put its libraries on the search path, or set {VARIABLE} to the library"
            ))
        })?;
        let mut nvrtc = Self { library, version: (0, 0), driver: driver_version()? };
        nvrtc.version = nvrtc.ask_version()?;
        let (own, driver) = (nvrtc.version, nvrtc.driver);
        if own.0 > driver.0 {
            return Err(Error::backend(format!(
                "NVRTC is from CUDA {}.{}, but the driver runs code only up to CUDA {}; update the driver, \
                 or set {VARIABLE} to the library of an older toolkit",
                own.0, own.1, driver.0
            )));
        }
        Ok(nvrtc)
    }

    /// A driver reads no PTX that is newer than itself, but runs any machine code of its major version.
    pub(super) fn image(&self) -> Image {
        if self.version > self.driver { Image::Cubin } else { Image::Ptx }
    }

    /// # Safety
    /// `F` must be the type that nvrtc.h gives this function.
    unsafe fn function<F>(&self, name: &str) -> Result<Symbol<'_, F>> {
        // SAFETY: the caller vouches for the type.
        unsafe { self.library.get(name.as_bytes()) }
            .map_err(|error| Error::backend(format!("NVRTC lacks {name}: {error}")))
    }

    fn ask_version(&self) -> Result<Version> {
        let (mut major, mut minor) = (0, 0);
        // SAFETY: the type is that of nvrtc.h, and the call writes two integers.
        unsafe {
            self.function::<unsafe extern "C" fn(*mut c_int, *mut c_int) -> c_int>("nvrtcVersion")?(
                &mut major, &mut minor,
            )
        };
        Ok((major, minor))
    }

    /// The image of `source`, as the driver takes it: PTX ends in NUL.
    pub(super) fn compile(&self, source: &str, options: &[String], image: Image) -> Result<Vec<u8>> {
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
            let compiled = match (compile(program, pointers.len() as c_int, pointers.as_ptr()), image) {
                (0, Image::Ptx) => self.output(program, "nvrtcGetPTX"),
                (0, Image::Cubin) => self.output(program, "nvrtcGetCUBIN"),
                _ => self.output(program, "nvrtcGetProgramLog").and_then(|log| {
                    let log = String::from_utf8_lossy(log.strip_suffix(&[0]).unwrap_or(&log));
                    Err(Error::backend(format!(
                        "NVRTC failed; check that its toolkit is whole and supports this GPU: {log}"
                    )))
                }),
            };
            destroy(&mut program);
            compiled
        }
    }

    /// # Safety
    /// `program` must be alive, and `getter` must have a twin that gives the size of its bytes.
    unsafe fn output(&self, program: Program, getter: &str) -> Result<Vec<u8>> {
        let mut size = 0;
        // SAFETY: the types are those of nvrtc.h, and the buffer has the size that was asked for.
        unsafe {
            check(self
                .function::<unsafe extern "C" fn(Program, *mut usize) -> c_int>(&format!("{getter}Size"))?(
                program, &mut size,
            ))?;
            let mut bytes = vec![0u8; size];
            check(self.function::<unsafe extern "C" fn(Program, *mut u8) -> c_int>(getter)?(
                program,
                bytes.as_mut_ptr(),
            ))?;
            Ok(bytes)
        }
    }
}

fn check(status: c_int) -> Result<()> {
    if status == 0 { Ok(()) } else { Err(Error::backend(format!("NVRTC failed with status {status}"))) }
}

fn driver_version() -> Result<Version> {
    let mut version = 0;
    // SAFETY: the call writes one integer.
    unsafe { sys::cuDriverGetVersion(&mut version) }.result().map_err(Error::backend)?;
    Ok((version / 1000, version % 1000 / 10))
}

/// Spares a new device the events by which cudarc orders each use of a tensor among streams.
pub(super) fn stop_tracking_events(device: &CudaDevice) {
    // SAFETY: the device has one stream, and its tensors are lent to no one who has another.
    unsafe { device.disable_event_tracking() }
}

/// Launches a generated kernel, with the parameters of the sweeps that it was made for.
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
    // SAFETY: a sweep names only cells within its tensors and lists, which `Sweep` asserts, or the
    // kernel checks where an index is made on the device. They are freed in this stream's order, so not
    // before the kernel has ended. A matrix that anyone else may hold is never written, and no two
    // threads write one cell.
    unsafe { launch.launch(shape) }.map(drop).map_err(Error::backend)
}
