//! The built-in policies, on cases small enough to work out by hand.

use crate::fixtures::{EXPERIMENT, small};
use crate::support::Sandbox;

/// Runs one policy for 100 s on hosts of 4, 8 and 2 cores.
fn run(policy: &str, vms: &str, usage: &str) -> Sandbox {
    let sandbox = small();
    sandbox.write("trace/hosts.csv", "host,cores,memory_mib\nh0,4,99999\nh1,8,99999\nh2,2,99999\n");
    sandbox
        .write("trace/vms.csv", format!("vm,vcpus,memory_mib,host\n{vms}"))
        .write("trace/usage.csv", format!("time_s,vm,cpu_cores\n{usage}"));
    sandbox.write("e.toml", format!("duration = 100\n{}", EXPERIMENT.replace("kind = \"static\"", policy)));
    sandbox.run("out", &["e.toml"]);
    sandbox
}

fn final_hosts(sandbox: &Sandbox) -> String {
    sandbox.table("out/vms").iter().map(|vm| vm.text("host")).collect::<Vec<_>>().join(" ")
}

#[test]
fn each_placement_rule_picks_its_hosts() {
    let expected = [
        ("first-fit", "h0 h0 h1 h0"),
        ("static", "h0 h0 h1 h0"),
        ("round-robin", "h0 h1 h0 h1"),
        ("best-fit", "h2 h2 h0 h0"),
        ("worst-fit", "h1 h1 h1 h0"),
    ];
    for (kind, hosts) in expected {
        let sandbox =
            run(&format!("kind = \"{kind}\""), "a,1,1,\nb,1,1,\nc,3,1,\nd,1,1,\n", "0,a,1\n0,b,1\n0,c,3\n0,d,1\n");
        assert_eq!(final_hosts(&sandbox), hosts, "{kind}");
    }
}

#[test]
fn random_placement_is_uniform() {
    let vms: String = (0..900).map(|number| format!("v{number},1,1,\n")).collect();
    let hosts = final_hosts(&run("kind = \"random\"", &vms, "0,v0,0\n"));
    for host in ["h0", "h1", "h2"] {
        // Four standard deviations of a binomial count are 4 × sqrt(900 × 2 / 9) = 57.
        assert!(hosts.matches(host).count().abs_diff(300) < 57, "{host}");
    }
}

/// `h0` carries 5.5 cores. Its first VM is the largest in memory, and its last the smallest that is enough.
const CROWD: (&str, &str) = ("a,1,400,h0\nb,1,300,h0\nc,2,200,h0\nd,2,100,h0\n", "0,a,1\n0,b,1\n0,c,2\n0,d,1.5\n");

#[test]
fn lazy_ffd_evicts_in_order_of_arrival() {
    assert_eq!(final_hosts(&run("kind = \"ffd\"", CROWD.0, CROWD.1)), "h1 h1 h0 h0");
}

#[test]
fn optimistic_ffd_repacks_the_host_from_its_largest_vm() {
    let sandbox = run("kind = \"ffd\"\nrepair = \"optimistic\"", CROWD.0, "0,a,2\n0,b,0.5\n0,c,1.5\n0,d,1\n");
    assert_eq!(final_hosts(&sandbox), "h0 h0 h0 h1");
}

#[test]
fn entropy_moves_the_least_memory_and_says_that_it_is_the_least() {
    let sandbox = run("kind = \"entropy\"\ndecision_time = \"2s\"", CROWD.0, CROWD.1);
    assert_eq!(final_hosts(&sandbox), "h0 h0 h0 h1");
    let decisions = sandbox.table("out/decisions");
    assert_eq!(decisions.iter().map(|row| row.text("status")).collect::<Vec<_>>(), ["solved", "idle", "idle"]);
    assert_eq!(["moved_mib", "lower_bound_mib"].map(|column| decisions[0].number(column)), [100.0, 100.0]);
    assert_eq!(sandbox.table("out/migrations")[0].number("start_s"), 32.0);
}

#[test]
fn a_script_acts_at_its_times_and_what_is_refused_is_shown() {
    let sandbox = small();
    sandbox.write("e.toml", EXPERIMENT.replace("\"static\"", "\"script\"\nactions = \"actions.csv\""));
    sandbox
        .write("actions.csv", "time_s,action,vm,host,value\n50,power-off,,h0,\n0,cap,db,,0.125\n1,Migrate,web,h1,\n");
    let outcome = sandbox.succeed(&["run", "e.toml", "--out", "out"]);
    assert!(outcome.stderr.contains("1 requests were refused because the host is not empty"), "{}", outcome.stderr);
    assert_eq!(
        (final_hosts(&sandbox).as_str(), sandbox.table("out/vms")[1].number("cpu_served_core_s")),
        ("h1 h0", 12.5)
    );
}
