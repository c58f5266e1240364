//! Bad input gets exit status 2 and a message with the file, the line and the cause.

use crate::fixtures::{EXPERIMENT, HOSTS, USAGE, VMS, assert_refused, gzip, small};

#[test]
fn faults_in_an_experiment_show_their_line() {
    let cases: &[(&str, &[&str])] = &[
        ("perod = \"5s\"", &["e.toml:6:", "unknown key `perod`", "perod = \"5s\""]),
        ("nmae = \"x\"", &["e.toml:6:", "did you mean `name`"]),
        ("[netwrk]\nmodel = \"tcp\"", &["e.toml:6:", "did you mean `network`"]),
        ("[network]\nmodel = \"tpc\"", &["e.toml:7:", "ideal, tcp"]),
        ("[network]\nlatency = \"fast\"", &["e.toml:7:", "not a length of time"]),
        ("[network.tcp]\nbandwidth_factor = 0", &["e.toml:7:", "above 0"]),
        ("[migration]\nworking_set = \"all\"", &["e.toml:7:", "expected a number"]),
        ("[admission]\ncpu_overcommit = nan", &["e.toml:7:", "above 0"]),
        ("[[policy]]\nkind = \"entrpy\"", &["e.toml:7:", "did you mean `entropy`"]),
        ("[[policy]]\nkind = \"entropy\"\nperiod = 0", &["e.toml:8:", "at least 1 ms"]),
        ("[[policy]]\nkind = \"static\"", &["e.toml:6:", "two policies are called `static`"]),
        ("[[policy]]\nkind = \"script\"", &["e.toml:6:", "needs the key `actions`"]),
        ("[platform]\nhosts = [{ count = 1, cores = 0, memory_mib = 1 }]", &["e.toml:7:", "cores", "above 0"]),
        ("[platform]\nhosts = { count = 99999999999, cores = 1, memory_mib = 1 }", &["e.toml:7:", "10000000"]),
        ("[sweep]\n\"network.modl\" = [\"tcp\"]", &["e.toml:7:", "did you mean `model`"]),
        ("[sweep]\n\"network.model\" = []", &["e.toml:7:", "one or more values"]),
        ("[sweep]\n\"policy.period\" = [1]", &["e.toml:7:", "no policy"]),
        ("[sweep]\n\"policy.kind\" = [\"ffd\", \"entropy\"]", &["e.toml:6:", "changes a policy's name"]),
        ("[[policy]]\nkind = \"beloglazov\"\nparameter = 80", &["e.toml:8:", "from 0 to 1"]),
        ("[migration]\nmodel = \"qemu\"\nhot_share = 1.5", &["e.toml:8:", "from 0 to 1"]),
        ("[migration]\npost_copy = true", &["e.toml:7:", "only with `model = \"qemu\"`"]),
        ("[migration]\nmax_per_host = 0", &["e.toml:7:", "1 or more"]),
        ("[[rule]]\nkind = \"offline\"\nhosts = [\"*\"]\nfrom = 9\nuntil = 9", &["e.toml:10:", "not after `from`"]),
        ("[[rule]]\nkind = \"offline\"\nhosts = [\"*\"]\nfrom = \"soon\"", &["e.toml:9:", "not a length of time"]),
        ("[network", &["e.toml:6:"]),
    ];
    let sandbox = small();
    for (addition, parts) in cases {
        sandbox.write("e.toml", format!("{EXPERIMENT}{addition}\n"));
        assert_refused(&sandbox, &["run", "e.toml", "--out", "out"], parts);
        assert!(!sandbox.path("out").exists());
    }
}

#[test]
fn faults_on_the_command_line_name_the_argument() {
    let sandbox = small();
    assert_refused(
        &sandbox,
        &["run", "e.toml", "--set", "netwrk.model=tcp"],
        &["--set netwrk.model=tcp", "did you mean `network`"],
    );
    assert_refused(&sandbox, &["run", "e.toml", "--set", "seeds=0"], &["--set seeds=0", "from 1"]);
    assert_refused(&sandbox, &["run", "e.toml", "--set", "seeds"], &["KEY=VALUE"]);
    assert_refused(&sandbox, &["run", "e.toml", "--policy", "statc"], &["did you mean `static`"]);
    assert_refused(&sandbox, &["run", "e.toml", "--jobs", "0"], &["--jobs"]);
    assert_refused(&sandbox, &["run", "none.toml"], &["none.toml", "no such file"]);
}

#[test]
fn faults_in_a_table_name_file_and_line() {
    let cases: &[(&str, &str, &str, &[&str])] = &[
        ("usage", USAGE, "80,web,-1", &["usage.csv:6:", "negative"]),
        ("usage", USAGE, "80,web,NaN", &["usage.csv:6:", "finite"]),
        ("usage", USAGE, "\r\n\n80,web,lots", &["usage.csv:8:", "`lots`", "not a number"]),
        ("usage", USAGE, "80,mail,1", &["usage.csv:6:", "`mail` is unknown"]),
        ("usage", USAGE, "80,web,0,5", &["usage.csv:6:", "4 cells"]),
        ("usage", USAGE, "80,web", &["usage.csv:6:", "`cpu_cores` has no value"]),
        ("usage", USAGE, "2024-01-01 10:00,web,1", &["usage.csv:6:", "mixes dates"]),
        ("usage", "time_s,vm,cpu\n", "", &["usage.csv:1:", "no column `cpu_cores`"]),
        ("vms", VMS, "web,1,1,h0,", &["vms.csv:4:", "duplicate"]),
        ("vms", VMS, "mail,0,1,h0,", &["vms.csv:4:", "vcpus"]),
        ("vms", VMS, "mail,1,1,h7,", &["vms.csv:4:", "no host `h7`"]),
        ("vms", "", "", &["vms.csv", "empty"]),
        ("hosts", HOSTS, "h1,1,1,,", &["hosts.csv:4:", "duplicate"]),
        ("hosts", HOSTS, "h2,1,1,100,", &["hosts.csv:4:", "max_w"]),
    ];
    for (table, start, addition, parts) in cases {
        assert_refused(
            small().write(&format!("trace/{table}.csv"), format!("{start}{addition}\n")),
            &["run", "e.toml"],
            parts,
        );
    }
}

#[test]
fn a_file_that_is_cut_short_is_refused() {
    let sandbox = small();
    let packed = gzip(USAGE);
    assert_refused(
        sandbox.write("trace/usage.csv", &packed[..packed.len() - 5]),
        &["run", "e.toml"],
        &["usage.csv", "cut short"],
    );
    assert_refused(
        sandbox.write("trace/usage.csv", "PAR1 and no more"),
        &["run", "e.toml"],
        &["usage.csv", "cut short"],
    );
}

#[test]
fn faults_in_a_script_name_file_and_line() {
    let sandbox = small();
    sandbox.write("e.toml", EXPERIMENT.replace("\"static\"", "\"script\"\nactions = \"actions.csv\""));
    for (row, cause) in [
        ("1,migrat,web,h1", "did you mean `migrate`"),
        ("1,migrate,mail,h1", "unknown"),
        ("1,migrate,web,h9", "no host"),
        ("1,migrate,web,", "needs a `host`"),
    ] {
        sandbox.write("actions.csv", format!("time_s,action,vm,host\n{row}\n"));
        assert_refused(&sandbox, &["check", "e.toml"], &["actions.csv:2:", cause]);
    }
}

#[test]
fn a_flag_that_stands_for_a_key_is_named_as_it_was_typed() {
    assert_refused(&small(), &["run", "e.toml", "--partitions", "3"], &["error: --partitions 3: "]);
}
