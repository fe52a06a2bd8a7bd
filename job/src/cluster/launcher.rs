//! What a launcher's environment says about this process, before MPI is asked.

use std::io::{IsTerminal, stderr, stdin};

/// The variables that hold the rank and the number of ranks. Inner launchers come first, because
/// mpiexec inside a Slurm job leaves Slurm's own in place.
const LAUNCHERS: [(&str, Option<&str>); 4] = [
    ("OMPI_COMM_WORLD_RANK", Some("OMPI_COMM_WORLD_SIZE")),
    ("PMI_RANK", Some("PMI_SIZE")),
    // Cray PALS documents no count.
    ("PALS_RANKID", None),
    // A batch script has SLURM_PROCID too, but is no step.
    ("SLURM_PROCID", Some("SLURM_STEP_NUM_TASKS")),
];

/// How a launcher such as `mpiexec` started this process.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Launch {
    pub(crate) rank: usize,
    pub(crate) ranks: Option<usize>,
}

impl Launch {
    /// `None` if no launcher started it, or if it was typed into a shell that `srun --pty` opened.
    pub fn of_this_process() -> Option<Self> {
        let variable = |name: &str| std::env::var(name).ok();
        // The ranks of a launcher in that shell inherit its variables, but get pipes here.
        let has_terminal = stdin().is_terminal() || stderr().is_terminal();
        let is_the_task = variable("SLURM_TASK_PID") == Some(std::process::id().to_string());
        let is_typed_into_shell = variable("SLURM_PTY_PORT").is_some() && has_terminal && !is_the_task;
        Self::read(variable).filter(|_| !is_typed_into_shell)
    }

    /// What these environment variables say. `None` if they name no launcher.
    fn read(variable: impl Fn(&str) -> Option<String>) -> Option<Self> {
        let number = |name| variable(name)?.trim().parse().ok();
        LAUNCHERS.into_iter().find_map(|(rank, ranks)| {
            Some(Self {
                rank: number(rank)?,
                ranks: ranks.map_or(Some(None), |ranks| number(ranks).map(Some))?,
            })
        })
    }

    /// Whether there certainly are other ranks.
    pub fn is_one_of_several(self) -> bool {
        self.rank > 0 || self.ranks.is_some_and(|ranks| ranks > 1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_launcher_is_recognised_and_a_batch_script_is_not() {
        let read = |text: &str| {
            let variable = |name: &str| {
                text.split(' ').find_map(|pair| Some(pair.strip_prefix(name)?.strip_prefix('=')?.into()))
            };
            Launch::read(variable).map(|launch| (launch.rank, launch.is_one_of_several()))
        };
        assert_eq!(read(""), None);
        assert_eq!(read("SLURM_PROCID=0 SLURM_NTASKS=8"), None);
        assert_eq!(read("SLURM_PROCID=0 SLURM_STEP_NUM_TASKS=8"), Some((0, true)));
        assert_eq!(
            read("SLURM_PROCID=1 SLURM_STEP_NUM_TASKS=2 OMPI_COMM_WORLD_RANK=5 OMPI_COMM_WORLD_SIZE=8"),
            Some((5, true))
        );
        assert_eq!(read("PMI_RANK=0 PMI_SIZE=1"), Some((0, false)));
        assert_eq!(read("PMI_RANK=3 PALS_RANKID=3"), Some((3, true)));
    }
}
