//! The memory that Slurm lets this process take.

/// None outside a job, and for a job that has all of its node.
pub(crate) fn memory_mib() -> Option<u64> {
    memory_given(super::variable)
}

fn memory_given(variable: impl Fn(&str) -> Option<String>) -> Option<u64> {
    // A list such as `72(x2),36` starts with the node that runs the job's script.
    let count = |name: &str| {
        let text = variable(name)?;
        text.split(|letter: char| !letter.is_ascii_digit()).next()?.parse::<u64>().ok().filter(|&count| count > 0)
    };
    let size_mib = |name: &str| parse_mib(&variable(name)?).filter(|&mib| mib > 0);
    let cpus = count("CPUS_ON_NODE").or(count("JOB_CPUS_PER_NODE")).or(count("CPUS_PER_TASK")).unwrap_or(1);
    let gpus = count("GPUS_ON_NODE").unwrap_or(1);
    let limits = [("MEM_PER_NODE", 1), ("MEM_PER_CPU", cpus), ("MEM_PER_GPU", gpus)];
    let on_node = limits.into_iter().filter_map(|(name, units)| Some(size_mib(name)?.saturating_mul(units))).min()?;
    // The tasks of a step share what it has on a node.
    let tasks = count("STEP_NUM_TASKS").unwrap_or(1).div_ceil(count("STEP_NUM_NODES").unwrap_or(1));
    Some(on_node / tasks)
}

/// Slurm writes MiB. An option that a user has put in the environment can have a unit.
fn parse_mib(text: &str) -> Option<u64> {
    let text = text.trim().to_ascii_uppercase();
    let digits = text.trim_end_matches(|letter: char| letter.is_ascii_alphabetic());
    let number: u64 = digits.parse().ok()?;
    match text[digits.len()..].trim_end_matches('B') {
        "K" => Some(number.div_ceil(1 << 10)),
        "" | "M" => Some(number),
        "G" => number.checked_mul(1 << 10),
        "T" => number.checked_mul(1 << 20),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::memory_given;

    #[test]
    fn every_way_of_asking_for_memory_limits_the_job() {
        let cases = [
            ("", None),
            ("MEM_PER_NODE=0 CPUS_ON_NODE=4", None),
            ("MEM_PER_NODE=3000 CPUS_ON_NODE=4", Some(3000)),
            ("MEM_PER_NODE=3G", Some(3072)),
            ("MEM_PER_CPU=500 CPUS_ON_NODE=6 CPUS_PER_TASK=2", Some(3000)),
            ("MEM_PER_CPU=500 JOB_CPUS_PER_NODE=8(x2),4", Some(4000)),
            ("MEM_PER_GPU=700 GPUS_ON_NODE=3 CPUS_ON_NODE=16", Some(2100)),
            ("MEM_PER_CPU=500 CPUS_ON_NODE=6 STEP_NUM_TASKS=6 STEP_NUM_NODES=2", Some(1000)),
        ];
        for (environment, expected) in cases {
            let variable = |name: &str| {
                let mut pairs = environment.split(' ').filter_map(|pair| pair.split_once('='));
                pairs.find(|pair| pair.0 == name).map(|pair| pair.1.to_owned())
            };
            assert_eq!(memory_given(variable), expected, "{environment}");
        }
    }
}
