//! Which files count as a Python policy's inputs.

use crate::support::Sandbox;

const EXPERIMENT: &str = "
duration = 60
platform.hosts = { count = 2, cores = 4, memory_mib = 8192 }
workload.vmplaces.vms = 2
policy = [{ kind = 'external', command = ['python3', '-m', 'agents.main'] }]
";

#[test]
fn what_the_interpreter_loaded_counts_and_nothing_else() {
    let policy = "import importlib, restow_policy; from . import limits\n\
                  importlib.import_module('tun' + 'ing')\n\
                  open('weights.json').read()\n\
                  open('calls.log', 'a').write('x'); open('calls.log').read()\n\
                  restow_policy.run(lambda cluster: None)\n";
    let inputs = ["agents/limits.py", "agents/__init__.py", "tuning.py", "weights.json"];
    let sandbox = Sandbox::new();
    sandbox.write("a/e.toml", EXPERIMENT).write("a/agents/main.py", policy);
    for file in inputs {
        sandbox.write(&format!("a/{file}"), "1\n");
    }
    sandbox.succeed(&["run", "a/e.toml", "--out", "out"]);

    std::fs::rename(sandbox.path("a"), sandbox.path("b")).unwrap();
    sandbox.write("b/plots.py", "2\n");
    let again = ["run", "b/e.toml", "--out", "out", "--set", "seeds=2"];
    assert!(sandbox.succeed(&again).stderr.contains("already had 1 of the 2"));
    for file in inputs {
        let outcome = sandbox.write(&format!("b/{file}"), "2\n").restow(&again);
        assert!(outcome.status == Some(2) && outcome.stderr.contains(file), "{file}: {}", outcome.stderr);
        sandbox.write(&format!("b/{file}"), "1\n");
    }
}
