//! What restow makes of Slurm's options and variables, without a Slurm.

use std::process::Stdio;

use crate::fixtures::{assert_refused, small};

/// The two calls of sbatch, and the whole script.
fn calls(options: &[&str]) -> ([String; 2], String) {
    let options: Vec<String> = options.iter().map(|option| format!("--sbatch={option}")).collect();
    let mut arguments = vec!["submit", "e.toml", "--set", "seeds=9", "--dry-run"];
    arguments.extend(options.iter().map(String::as_str));
    let script = small().succeed(&arguments).stdout;
    let calls: Vec<String> = script.lines().filter(|line| line.contains("sbatch --")).map(String::from).collect();
    (calls.try_into().unwrap(), script)
}

#[test]
fn a_dependency_holds_back_the_array_and_the_array_the_last_job() {
    let spellings: [&[&str]; 5] = [
        &["--dependency=afterok:7001?afterok:7002"],
        &["--depend", "afterok:7001"],
        &["-d", "afterok:7001"],
        &["-dafterok:7001"],
        &["-Qdafterok:7001"],
    ];
    for spelling in spellings {
        let ([array, last], _) = calls(&[spelling, &["--deadline=now+9hours"]].concat());
        assert!(array.contains("afterok:7001"), "{array}");
        assert!(!last.contains("afterok") && last.contains("afterany:$1") && last.contains("deadline"), "{last}");
    }
}

#[test]
fn the_indices_of_an_array_are_shards() {
    let ([array, last], script) = calls(&["--array=0-3%2"]);
    assert!(array.contains("--array=0-3%2") && !last.contains("--array") && script.contains("TASK_ID/4"));
    assert!(calls(&["-a2,5"]).1.contains("TASK_ID/9"));
    let arguments = ["submit", "e.toml", "--shards=2", "--sbatch=--array=1-5", "--dry-run"];
    assert_refused(&small(), &arguments, &["2 shards"]);
}

#[test]
fn workers_meet_although_their_nodes_names_are_no_host_names() {
    let sandbox = small();
    let workers = [0, 1].map(|task| {
        let mut command = sandbox.command(&["run", "e.toml", "--partitions", "2", "--out", "out", "--no-report"]);
        for (name, value) in [("STEP_NUM_TASKS", "2"), ("STEP_NUM_NODES", "2"), ("LAUNCH_NODE_IPADDR", "127.0.0.1")] {
            command.env(format!("SLURM_{name}"), value);
        }
        // No name server is asked for a name with a space.
        command.env("SLURM_PROCID", task.to_string()).env("SLURMD_NODENAME", format!("node {task}"));
        command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap()
    });
    assert_eq!(workers.map(|mut worker| worker.wait().unwrap().code()), [Some(0); 2]);
    assert_eq!(sandbox.table("out/runs.parquet")[0].text("status"), "ok");
}

#[test]
fn a_run_that_cannot_fit_in_its_job_is_refused_at_once() {
    let sandbox = small();
    let hosts = "platform.hosts={ count = 8000000, cores = 2, memory_mib = 4096 }";
    let mut command = sandbox.command(&["run", "e.toml", "--set", hosts, "--out", "out"]);
    let output = command.env("SLURM_MEM_PER_CPU", "250").env("SLURM_CPUS_ON_NODE", "2").output().unwrap();
    let message = String::from_utf8(output.stderr).unwrap();
    assert!(output.status.code() == Some(2) && message.contains("the Slurm job has 500 MiB"), "{message}");
    assert!(!sandbox.path("out").exists());
    if cfg!(target_os = "linux") {
        let outcome = sandbox.shell(&format!("ulimit -v 2000000; restow run e.toml --set '{hosts}'"));
        assert!(outcome.status == Some(2) && outcome.stderr.contains("estimated"), "{}", outcome.stderr);
    }
}
