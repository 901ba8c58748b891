//! A kernel with its parameters, ready to be launched once or in every generation of a queue.

use candle_core::cuda::cudarc::driver::{CudaFunction, CudaSlice, DevicePtr, LaunchConfig};
use candle_core::{DType, Tensor};

use super::source::{Kernel, Role, Team};
use super::{CELLS_A_THREAD, Gpu, MOST_THREADS, PART, SHORT, WARPS_A_BLOCK, kernels, raw};
use crate::backend::candle::sweep::{Given, List, Sweep};
use crate::error::{Error, Result};

pub(crate) struct Launch {
    function: CudaFunction,
    shape: LaunchConfig,
    parameters: Vec<u64>,
    /// The places of the parameters that come from a stage's arguments.
    given: Vec<(usize, Given)>,
    /// Each tensor with the place of its address. Holding them keeps the addresses good.
    tensors: Vec<(usize, Tensor)>,
}

impl Launch {
    /// Takes another generation's arguments.
    pub(crate) fn renew(&mut self, bits: impl Fn(Given) -> u64) {
        self.given.iter().for_each(|&(place, given)| self.parameters[place] = bits(given));
    }

    /// Reads `tensor` from another place, which must hold as many cells for as long.
    pub(crate) fn redirect(&mut self, tensor: &Tensor, address: u64) {
        let places = self.tensors.iter().filter(|(_, held)| held.id() == tensor.id());
        places.for_each(|&(place, _)| self.parameters[place] = address);
    }
}

impl Gpu {
    /// The launch of sweeps that [share a kernel](Self::by_kernel), in a `role` that has these parameters.
    pub(crate) fn prepare(&self, sweeps: &[Sweep], role: Role, of_role: &[u64]) -> Result<Launch> {
        assert_eq!(of_role.len(), role.parameters(), "a role has its parameters");
        let (rows, columns) = (sweeps[0].rows(), sweeps.iter().map(Sweep::columns).fold(0, usize::max));
        let parts = columns.div_ceil(PART);
        let (team, first, blocks, threads) = if columns <= SHORT {
            (Team::Warp, rows, rows.div_ceil(WARPS_A_BLOCK), 32 * WARPS_A_BLOCK)
        } else {
            (Team::Block, parts, rows * parts, columns.min(PART).next_multiple_of(SHORT) / CELLS_A_THREAD)
        };
        let recipes = sweeps.iter().map(|sweep| sweep.recipe().clone()).collect();
        let mut launch = self.launch_of(Kernel::Sweeps { recipes, team, role }, (blocks, threads))?;
        let Launch { parameters, given, tensors, .. } = &mut launch;
        let mut lists = self.upload_lists(sweeps)?.into_iter();
        parameters.push(first as u64);
        for sweep in sweeps {
            parameters.push(sweep.columns() as u64);
            for tensor in sweep.tensors() {
                tensors.push((parameters.len(), tensor.clone()));
                parameters.extend([self.address(tensor), tensor.stride()[0] as u64]);
            }
            parameters.extend(lists.by_ref().take(sweep.lists().len()));
            given.extend(sweep.given().iter().map(|&(index, given)| (parameters.len() + index, given)));
            parameters.extend(sweep.arguments());
        }
        parameters.extend(of_role);
        Ok(launch)
    }

    /// The launch that puts the members' indices into `ranking`, from the least of `costs` up.
    pub(crate) fn prepare_ranking(&self, [state, costs, ranking]: [&Tensor; 3]) -> Result<Launch> {
        let rows = costs.elem_count();
        assert_eq!(ranking.elem_count(), rows, "each member has a rank");
        let mut launch = self.launch_of(Kernel::Ranking, (rows.div_ceil(MOST_THREADS), MOST_THREADS))?;
        launch.tensors.extend([state, costs, ranking].into_iter().cloned().enumerate());
        launch.parameters.extend([
            self.address(state),
            self.address(costs),
            self.address(ranking),
            rows as u64,
        ]);
        Ok(launch)
    }

    pub(crate) fn launch(&self, launch: &Launch) -> Result<()> {
        raw::launch(&self.stream, &launch.function, launch.shape, &launch.parameters)
    }

    fn launch_of(&self, kernel: Kernel, (blocks, threads): (usize, usize)) -> Result<Launch> {
        let blocks = u32::try_from(blocks).map_err(Error::backend)?;
        Ok(Launch {
            function: kernels::load(self.stream.context(), kernel)?,
            shape: LaunchConfig {
                grid_dim: (blocks, 1, 1),
                block_dim: (threads as u32, 1, 1),
                shared_mem_bytes: 0,
            },
            parameters: Vec::new(),
            given: Vec::new(),
            tensors: Vec::new(),
        })
    }

    /// Sends the host's lists in one transfer, and gives the address of each. They stay there until the next.
    fn upload_lists(&self, sweeps: &[Sweep]) -> Result<Vec<u64>> {
        let mut bytes = Vec::new();
        let mut offsets = Vec::new();
        for (entries, list) in sweeps.iter().flat_map(|sweep| sweep.lists().iter().zip(&sweep.recipe().lists))
        {
            bytes.resize(bytes.len().next_multiple_of(8), 0);
            offsets.push(bytes.len() as u64);
            let entries = entries.iter();
            match list {
                List::Held { .. } => {}
                List::Sent(DType::U32) => {
                    bytes.extend(entries.flat_map(|&entry| (entry as u32).to_ne_bytes()))
                }
                List::Sent(DType::F32) => {
                    bytes.extend(entries.flat_map(|&entry| (entry as f32).to_ne_bytes()))
                }
                List::Sent(_) => bytes.extend(entries.flat_map(|entry| entry.to_ne_bytes())),
            }
        }
        if bytes.is_empty() {
            return Ok(offsets);
        }
        let held = &mut *super::lock(&self.lists);
        let staging: &mut CudaSlice<u8> = match held.take_if(|staging| staging.len() >= bytes.len()) {
            Some(roomy) => held.insert(roomy),
            None => held.insert(self.device.alloc_zeros(2 * bytes.len())?),
        };
        self.device.memcpy_htod(&bytes, &mut staging.slice_mut(..bytes.len()))?;
        let start = staging.device_ptr(&self.stream).0;
        Ok(offsets.into_iter().map(|offset| start + offset).collect())
    }
}
