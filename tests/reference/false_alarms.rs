//! The rate of false alarms, which takes too many runs for the quick tests.

use crate::support::Sandbox;

#[test]
fn a_policy_against_itself_raises_about_one_false_alarm_in_twenty() {
    // Each name draws from a stream of its own.
    let names = Vec::from_iter((0..2).map(|copy| format!("{{ kind = \"random\", name = \"copy{copy}\" }}"))).join(", ");
    let sandbox = Sandbox::new();
    let experiment = format!(
        "duration = 10\nplatform.hosts = {{ count = 5, cores = 4, memory_mib = 32768 }}\nadmission.cpu_overcommit = inf\n\
         workload.trace = \"trace\"\noutput.interval = 10\npolicy = [{names}]\n"
    );
    let rows = |row: fn(usize) -> String| (0..24).map(row).collect::<String>();
    sandbox.write("trace/vms.csv", "vm,vcpus,memory_mib\n".to_owned() + &rows(|vm| format!("v{vm},2,512\n")));
    sandbox.write(
        "trace/usage.csv",
        "time_s,vm,cpu_cores\n".to_owned() + &rows(|vm| format!("0,v{vm},{}\n", (vm as f64).sqrt() / 4.0)),
    );
    sandbox.write("e.toml", experiment);
    let mut alarms = 0;
    let mut winners = 0;
    for trial in 0..1000 {
        let seeds = format!("seeds={:?}", Vec::from_iter(trial * 6..trial * 6 + 6));
        std::fs::remove_dir_all(sandbox.path("out")).ok();
        sandbox.succeed(&["run", "e.toml", "--set", &seeds, "--no-report", "--out", "out"]);
        let answer = sandbox.json(&["compare", "out", "--json"]);
        let served = answer["pairs"].as_array().unwrap().iter().find(|pair| pair["metric"] == "cpu_served_core_s");
        alarms += i32::from(served.unwrap()["p_holm"].as_f64().unwrap() < 0.05);
        winners += i32::from(matches!(answer["judgements"][0]["outcome"].as_str().unwrap(), "better" | "worse"));
    }
    // The binomial distribution puts 99.6 % of its weight here.
    assert!((31..=71).contains(&alarms), "{alarms} of 1,000");
    assert!(winners <= 50, "{winners} of 1,000");
    println!("{alarms} tests and {winners} judgements of 1,000 were false alarms");
}
