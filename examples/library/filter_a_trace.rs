//! Which policy suits the small VMs of a trace? Give it the trace, and a folder for the results.

use restow::polars::prelude::ChunkCompareIneq;
use restow::{Batch, Comparison, ExperimentBuilder, TraceFrames};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let [_, trace, out] = &std::env::args().collect::<Vec<_>>()[..] else {
        return Err("usage: filter-a-trace TRACE OUT".into());
    };
    let mut trace = TraceFrames::read(trace)?;
    let all = trace.vms.height();
    trace.keep_vms(&trace.vms.column("vcpus")?.f64()?.lt_eq(2.0))?;
    println!("{} of the {all} VMs have up to two vCPUs.", trace.vms.height());

    let experiment = ExperimentBuilder::new("small-vms")
        .workload(trace)
        .set("platform.hosts.count", 20)
        .set("platform.hosts.cores", 16)
        .set("platform.hosts.memory_mib", 65536)
        .add_policy("round-robin")
        .add_policy("best-fit")
        .set("policy.power_off_after", "1m")
        .build()?;
    let finished = Batch::of(&experiment).out(out).run()?;
    finished.check()?;

    let results = finished.results()?;
    for advice in Comparison::of(&results, None, &[])?.recommended() {
        println!("{}", advice.reason);
    }
    Ok(())
}
