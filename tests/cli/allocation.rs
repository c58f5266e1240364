//! Named resources, packing figures, lifetimes, balancing and admission by peak.

use crate::support::{Row, Sandbox, assert_within};

fn study(vms: &str, usage: &str, experiment: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox
        .write("trace/vms.csv", vms)
        .write("trace/usage.csv", format!("time_s,vm,cpu_cores\n{usage}"))
        .write("e.toml", format!("workload.trace = 'trace'\n{experiment}"));
    sandbox
}

fn rows(sandbox: &Sandbox, table: &str, run: &Row) -> Vec<Row> {
    sandbox.table(&format!("out/{table}/{}.parquet", run.text("run")))
}

fn vm(sandbox: &Sandbox, run: &Row, name: &str) -> Row {
    rows(sandbox, "vms", run).into_iter().find(|row| row.text("vm") == name).unwrap()
}

const GPU_VMS: &str = "vm,vcpus,memory_mib,end_s,Resource GPU\nplain,1,100,,\na,1,100,600,2\nb,1,100,,2\nc,1,100,,1\n";
const GPU_HOSTS: &str = "duration = 1000\npolicy = [{ kind = 'first-fit' }]\nplatform.hosts = [\
    { count = 1, cores = 8, memory_mib = 8000 }, { count = 2, cores = 8, memory_mib = 8000, resources = { gpu = 2 } }]";

#[test]
fn a_vm_goes_where_its_resource_is_or_waits_for_it_also_after_an_import_and_the_bound_knows() {
    let sandbox = study(GPU_VMS, "", GPU_HOSTS);
    let run = &sandbox.run("out", &["e.toml"])[0];
    let hosts = ["plain", "a", "b", "c"].map(|name| vm(&sandbox, run, name).text("host").to_owned());
    assert_eq!(hosts, ["h0", "h1", "h2", "h1"]);
    assert_eq!((vm(&sandbox, run, "c").number("start_s"), run.number("active_hosts_bound")), (600.0, 2.0));

    sandbox.succeed(&["trace", "import", "trace", "--out", "imported"]);
    assert_eq!(
        sandbox.run("again", &["e.toml", "--set", "workload.trace=imported"])[0].text("digest"),
        run.text("digest")
    );
}

#[test]
fn a_request_that_no_host_can_meet_is_refused_by_name_unless_it_is_to_be_ignored() {
    let sandbox = study(GPU_VMS, "", &GPU_HOSTS.replace("gpu", "gpus"));
    let refusal = sandbox.restow(&["run", "e.toml"]);
    assert_eq!(refusal.status, Some(2));
    assert!(refusal.stderr.contains("3 VMs with a request for `gpu`, which no host has"), "{}", refusal.stderr);
    assert_eq!(
        sandbox.run("out", &["e.toml", "--set", "workload.ignore_resources=['gpu']"])[0].number("mean_active_hosts"),
        1.0
    );
}

#[test]
fn a_rule_limits_a_named_resource() {
    let rule = "\nrule = [{ kind = 'resourceCapacity', hosts = ['*'], resource = 'gpu', amount = 3 }]";
    let sandbox = study(GPU_VMS, "", &(GPU_HOSTS.to_owned() + rule));
    let run = &sandbox.run("out", &["e.toml"])[0];
    assert_eq!(["b", "c"].map(|name| vm(&sandbox, run, name).number("start_s")), [600.0, 0.0]);
}

#[test]
fn no_policy_asks_for_a_move_that_a_named_resource_forbids_however_many_there_are() {
    // The first host needs three VMs moved, and each other host has room for one, for lack of a different resource.
    let mut vms = "vm,vcpus,memory_mib,host,resource_a,resource_b,resource_c\n".to_owned();
    let mut usage = String::new();
    for number in 0..5 {
        vms += &format!("v{number},2,100,h0,1,1,1\n");
        usage += &format!("0,v{number},2\n");
    }
    let group = |a: u32, b: u32, c: u32| {
        format!("{{ count = 1, cores = 4.5, memory_mib = 8000, resources = {{ a = {a}, b = {b}, c = {c} }} }}")
    };
    let hosts = [group(5, 5, 50), group(0, 0, 0), group(5, 5, 1), group(1, 5, 50), group(5, 1, 50)].join(", ");
    let policies = "{ kind = 'ffd' }, { kind = 'entropy' }, { kind = 'entropy', name = 'packing', mode = 'consolidate' }, \
                    { kind = 'beloglazov', detector = 'thr', parameter = 1 }, { kind = 'forecast' }, { kind = 'balance' }";
    let sandbox = study(&vms, &usage, &format!("duration = '2h'\nplatform.hosts = [{hosts}]\npolicy = [{policies}]"));
    for run in sandbox.run("out", &["e.toml"]) {
        let mut hosts: Vec<String> = rows(&sandbox, "vms", &run).iter().map(|vm| vm.text("host").to_owned()).collect();
        hosts.sort();
        assert_eq!(hosts, ["h0", "h0", "h2", "h3", "h4"], "{}", run.text("policy"));
        assert_eq!(run.number("requests_refused"), 0.0, "{}", run.text("policy"));
    }
}

#[test]
fn packing_figures_follow_their_definitions() {
    // For half the time a second host is in use, with a quarter of its CPU and all its memory taken.
    let vms = "vm,vcpus,memory_mib,end_s,resource_gpu\na,6,2000,,1\nb,2,8000,500,0\n";
    let hosts = "platform.hosts = { count = 3, cores = 8, memory_mib = 8000, resources = { gpu = 4 } }";
    let sandbox = study(vms, "", &format!("duration = 1000\npolicy = [{{ kind = 'first-fit' }}]\n{hosts}"));
    let run = &sandbox.run("out", &["e.toml"])[0];
    let expected = [
        ("packing_density", (6.0 + 0.5 * 2.0) / 12.0),
        ("peak_active_hosts", 2.0),
        ("stranded_cpu", 0.5 * 0.75 / 1.5),
        ("stranded_memory", 0.5 / 1.5),
        ("stranded_gpu", (0.5 + 0.5 * 1.0) / 1.5),
    ];
    for (column, value) in expected {
        assert_within(run.number(column), value, 1e-9);
    }
    assert!(sandbox.succeed(&["compare", "out", "--limit", "stranded_gpu=70%"]).stdout.contains("stranded gpu %"));
}

/// Every 10,000 s bring VMs that fill 128 hosts. Every other one, of another job, stays thirty times as long.
fn long_and_short_lives() -> Sandbox {
    let mut vms = "vm,vcpus,memory_mib,start_s,end_s,job,predicted_lifetime_s\n".to_owned();
    for number in 0..20 * 512 {
        let start_s = 10_000 * (number / 512);
        let (job, life_s) = if number % 2 == 0 { ("short", 300) } else { ("long", 9000) };
        vms += &format!("v{number},2,1000,{start_s},{},{job},{life_s}\n", start_s + life_s);
    }
    let policies = ["history", "column", "oracle"]
        .map(|it| format!("{{ kind = 'lifetime', name = '{}', knows = '{it}' }}", &it[..3]));
    let experiment = format!(
        "admission.cpu = 'request'\nplatform.hosts = {{ count = 150, cores = 8, memory_mib = 8000 }}\n\
         goal.minimize = 'mean_active_hosts'\npolicy = [{{ kind = 'first-fit' }}, {}]",
        policies.join(", ")
    );
    study(&vms, "", &experiment)
}

#[test]
fn knowing_lifetimes_saves_hosts_and_the_oracle_is_marked_and_never_recommended() {
    let sandbox = long_and_short_lives();
    let runs = sandbox.run("out", &["e.toml"]);
    let [first_fit, history, column, oracle] = [0, 1, 2, 3].map(|policy| runs[policy].number("mean_active_hosts"));
    // The run ends with the last VM. Apart, each kind fills 64 hosts.
    assert_within(first_fit, 20.0 * 128.0 * 9000.0 / 199_000.0, 1e-9);
    assert_within(oracle, 20.0 * 64.0 * 9300.0 / 199_000.0, 1e-9);
    assert!(history < 0.8 * first_fit, "{history}");
    assert_eq!((column, runs[2].text("oracle"), runs[3].text("oracle")), (oracle, "false", "true"));

    sandbox.run("two", &["e.toml", "--policy", "first-fit", "--policy", "ora"]);
    let answer = sandbox.json(&["compare", "two", "--json"]);
    assert_eq!(answer["recommended"][0]["policy"], "first-fit");
    assert_eq!((&answer["judgements"][0]["policy"], &answer["judgements"][0]["oracle"]), (&"ora".into(), &true.into()));
    let text = sandbox.succeed(&["compare", "two"]).stdout;
    assert!(text.contains("ora (oracle)") && !text.replace("ora (oracle)", "").contains("ora "), "{text}");
}

#[test]
fn history_decides_nothing_by_an_end_that_is_still_to_come() {
    let sandbox = long_and_short_lives();
    let hosts_of_early_vms = |out: &str| {
        sandbox.run(out, &["e.toml", "--policy", "his", "--set", "duration=95000"]).remove(0).text("digest").to_owned()
    };
    let before = hosts_of_early_vms("before");
    let vms = std::fs::read_to_string(sandbox.path("trace/vms.csv")).unwrap();
    let changed = vms.replace(",99000,", ",500000,");
    assert_ne!(changed, vms);
    sandbox.write("trace/vms.csv", changed);
    assert_eq!(hosts_of_early_vms("after"), before);
}

#[test]
fn balance_makes_the_fewest_moves_and_never_takes_one_back() {
    // The load of the first four VMs and of the next four alternates each hour.
    let mut vms = "vm,vcpus,memory_mib,host\n".to_owned();
    let mut usage = String::new();
    for number in 0..8 {
        vms += &format!("v{number},2,10,h{}\n", number / 4);
        usage.extend((0..24).map(|hour| format!("{},v{number},{}\n", 3600 * hour, 2 * ((hour + number / 4 + 1) % 2))));
    }
    let experiment =
        "platform.hosts = { count = 2, cores = 8, memory_mib = 8000 }\npolicy = [{ kind = 'balance', rest = 0 }]";
    let sandbox = study(&vms, &usage, experiment);
    // Two of each four have to change hosts, and then the load is even for good.
    assert_eq!(sandbox.run("out", &["e.toml"])[0].number("migrations"), 4.0);
    assert_eq!(sandbox.run("tolerant", &["e.toml", "--set", "policy.threshold=0.5"])[0].number("migrations"), 0.0);

    // Whichever two VMs share a host become busy together.
    let usage =
        "0,a,2\n0,b,2\n1000,b,0\n1000,c,2\n2000,c,0\n2000,b,2\n3000,b,0\n3000,c,2\n4000,c,0\n4000,b,2\n5000,b,2\n";
    let sandbox = study("vm,vcpus,memory_mib,host\na,2,10,h0\nb,2,10,h0\nc,2,10,h1\n", usage, experiment);
    let run = &sandbox.run("out", &["e.toml"])[0];
    let mut moved: Vec<String> = rows(&sandbox, "migrations", run).iter().map(|it| it.text("vm").to_owned()).collect();
    moved.sort();
    assert!(moved.len() > 1 && moved.windows(2).all(|pair| pair[0] != pair[1]), "{moved:?}");
}

#[test]
fn admission_by_peak_books_what_was_measured_and_counts_when_that_was_wrong() {
    let experiment = "duration = 1000\nplatform.hosts = { count = 1, cores = 8, memory_mib = 8000 }\n\
        policy = [{ kind = 'static' }]\nadmission = { cpu = 'peak', peak = { period = 100, learning = 200, margin = 0.5 } }";
    let sandbox = study("vm,vcpus,memory_mib\na,8,1\nb,5,1\n", "0,a,2\n150,a,1\n650,a,4\n0,b,5\n", experiment);
    let run = &sandbox.run("out", &["e.toml"])[0];
    // From 300 s `a` books 3 cores, which lets `b` in. Its rise to 4 is read at 700 s.
    assert_eq!(vm(&sandbox, run, "b").number("start_s"), 300.0);
    assert_within(run.number("peak_exceeded"), 50.0 / 1000.0, 1e-9);
}
