//! What the `[migration]` table means depends on its model.

use restow_sim::{MigrationModel, MigrationSettings};
use toml::{Table, Value};

use super::Document;
use super::sweep::Sweep;

/// The tables that `true` turns on with their defaults, and `false` off. That makes them easy to sweep.
pub(super) const OPTIONS: [&str; 3] = ["auto_converge", "post_copy", "xbzrle"];

fn is_qemu(model: &Value) -> bool {
    model.as_str() == Some("qemu")
}

fn compares_with_qemu(sweep: &Sweep) -> bool {
    sweep.values_of("migration.model").iter().any(is_qemu)
}

/// Gives one combination of a sweep the defaults of its model.
pub(super) fn fit_to_model(document: &mut Document, sweep: &Sweep) {
    let Some(Value::Table(migration)) = document.table.get_mut("migration") else { return };
    for option in OPTIONS {
        match migration.get(option).and_then(Value::as_bool) {
            Some(true) => _ = migration.insert(option.to_owned(), Table::new().into()),
            Some(false) => _ = migration.remove(option),
            None => {}
        }
    }
    if migration.get("model").is_some_and(is_qemu) {
        let max_downtime = MigrationSettings::of(MigrationModel::Qemu).max_downtime;
        migration.entry("max_downtime").or_insert(max_downtime.0.into());
    } else if compares_with_qemu(sweep) {
        migration.retain(|key, _| !MigrationSettings::KEYS_OF_QEMU.contains(&key));
    }
}

/// Where a sweep has several models, the first one's defaults must not be written out as those of all.
pub(super) fn restore_as_given(resolved: &mut Table, given: &Document, sweep: &Sweep) {
    if compares_with_qemu(sweep) {
        match given.table.get("migration") {
            Some(migration) => resolved.insert("migration".to_owned(), migration.clone()),
            None => resolved.remove("migration"),
        };
    }
}
