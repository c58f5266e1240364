//! Places each VM by trying every host on a clone of the engine. The clones know the future, so this is a yardstick for
//! policies, and not one of them.

use restow::sim::{Change, Engine, Event, HostId, HostSpec, Prompt, Settings, SimError, VmSpec};

const END_S: f64 = 3600.0;

/// Four VMs that are idle when they come. The first two get busy later.
fn engine() -> Result<Engine, SimError> {
    let hosts = [HostSpec::new("a", 4, 8192.0), HostSpec::new("b", 4, 8192.0)];
    let mut engine = Engine::new(&hosts, &Settings::default(), None)?;
    let arrival = |slot: u32| Event::new(0.0, Change::arrive(slot, VmSpec::new(format!("vm{slot}"), 4.0, 2048.0)));
    engine.add_events([0, 1, 2, 3].map(arrival));
    engine.add_events([0, 1].map(|slot| Event::new(600.0, Change::Cpu { slot, cores: 3.0 })));
    Ok(engine)
}

/// The share of the CPU that goes unserved if the VM on offer gets this host, and all later ones the first that fits.
fn unserved_with(engine: &Engine, host: HostId) -> Result<f64, SimError> {
    let mut trial = engine.clone();
    trial.place(Some(host))?;
    Ok(trial.finish(END_S, &mut ())?.unserved_cpu)
}

fn main() -> Result<(), SimError> {
    let mut engine = engine()?;
    println!("first fit: {:.0} % unserved", 100.0 * engine.clone().finish(END_S, &mut ())?.unserved_cpu);

    while let Some(prompt) = engine.advance(END_S, &mut ())? {
        if let Prompt::Place(_) = prompt {
            let mut trials = Vec::new();
            for host in engine.cluster().hosts() {
                trials.push((unserved_with(&engine, host.id())?, host.id()));
            }
            let best = trials.into_iter().min_by(|a, b| a.0.total_cmp(&b.0));
            engine.place(best.map(|(_, host)| host))?;
        }
    }
    println!("looking ahead: {:.0} % unserved", 100.0 * engine.finish(END_S, &mut ())?.unserved_cpu);
    Ok(())
}
