//! The Azure Trace for Packing 2020: a SQLite file of VM requests, whose sizes are shares of each type of machine.

use std::collections::BTreeMap;
use std::sync::Arc;

use restow_sim::{NamedAmounts, Size, VmSpec};
use rusqlite::config::DbConfig;
use rusqlite::types::ValueRef;
use rusqlite::{Connection, OpenFlags};
use rustc_hash::{FxHashMap, FxHashSet};

use super::{Format, Glimpse, Input, LargestMachine};
use crate::assemble::{Assembly, Key, VmRow};
use crate::error::Result;
use crate::files::Member;
use crate::notes::Repair;
use crate::{InputError, Location};

pub(super) const FORMAT: Format =
    Format { name: "azure-packing", recognises: is_database, reads: is_database, passes_over: &[], read };

const DAY_S: f64 = 86_400.0;

/// Requests were collected for this long. Ends are known for 90 days.
const COLLECTION_S: f64 = 14.0 * DAY_S;

/// Far beyond those 90, and short of times that would be taken for dates.
const MOST_DAYS: f64 = 1000.0;

const TYPES: Table =
    Table { name: "vmType", columns: &["vmTypeId", "machineId", "core", "memory", "hdd", "ssd", "nic"] };
const VMS: Table = Table { name: "vm", columns: &["vmId", "tenantId", "vmTypeId", "priority", "starttime", "endtime"] };

const OVER_BEFORE: Repair = Repair("vms_before_zero", "VMs end before the collection began, and were dropped");

fn is_database(file: &Glimpse) -> bool {
    file.is_sqlite() || file.member.plain_name().ends_with(".sqlite")
}

struct Table {
    name: &'static str,
    columns: &'static [&'static str],
}

struct Database {
    connection: Connection,
    location: Location,
    /// SQLite needs a file of its own, so one that is packed is unpacked here.
    _copy: Option<tempfile::NamedTempFile>,
}

struct Row<'a> {
    cells: &'a rusqlite::Row<'a>,
    table: &'a Table,
    file: &'a Location,
    number: u64,
}

impl Row<'_> {
    fn location(&self) -> Location {
        self.file.within(self.table.name).row(self.number)
    }

    fn fault(&self, column: usize, problem: impl std::fmt::Display) -> InputError {
        self.location().error(format_args!("`{}` {problem}", self.table.columns[column]))
    }

    fn number(&self, column: usize) -> Result<Option<f64>> {
        match self.cells.get_ref(column) {
            Ok(ValueRef::Null) => Ok(None),
            Ok(ValueRef::Integer(whole)) => Ok(Some(whole as f64)),
            Ok(ValueRef::Real(number)) if number.is_finite() => Ok(Some(number)),
            _ => Err(self.fault(column, "is not a finite number")),
        }
    }

    fn id(&self, column: usize) -> Result<i64> {
        match (self.cells.get_ref(column), self.number(column)?) {
            (Ok(ValueRef::Integer(id)), _) => Ok(id),
            (_, Some(id)) if id.fract() == 0.0 => Ok(id as i64),
            _ => Err(self.fault(column, "is not a whole number")),
        }
    }

    /// A VM type without disks of a kind has no value for them.
    fn share(&self, column: usize) -> Result<f64> {
        match self.number(column)?.unwrap_or(0.0) {
            share @ 0.0..=1.000_001 => Ok(share.min(1.0)),
            other => Err(self.fault(column, format_args!("is {other}, which is no share of a machine"))),
        }
    }

    fn time_s(&self, column: usize) -> Result<Option<f64>> {
        match self.number(column)? {
            Some(days) if days > MOST_DAYS => Err(self.fault(column, format_args!("is {days}, and should be in days"))),
            // The digits below a millisecond are those of the fraction.
            days => Ok(days.map(|days| (days * DAY_S * 1e3).round() / 1e3)),
        }
    }
}

impl Database {
    fn open(file: &Glimpse, scratch: &std::path::Path) -> Result<Self> {
        let Member { location, path, .. } = &file.member;
        if !file.is_sqlite() {
            return Err(location.error("this is not a SQLite file"));
        }
        let is_as_stored = path.is_some() && file.member.plain_name() == file.member.file_name().to_lowercase();
        let copy = (!is_as_stored).then(|| unpacked(&file.member, scratch)).transpose()?;
        let path = copy.as_ref().map(|copy| copy.path()).or(path.as_deref()).unwrap_or(scratch);
        let open = || {
            let connection = Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_ONLY)?;
            // A view is a program, and could run for ever.
            connection.set_db_config(DbConfig::SQLITE_DBCONFIG_ENABLE_VIEW, false)?;
            connection.set_db_config(DbConfig::SQLITE_DBCONFIG_TRUSTED_SCHEMA, false)?;
            Ok(connection)
        };
        let connection =
            open().map_err(|cause: rusqlite::Error| location.error(format_args!("cannot be read: {cause}")))?;
        Ok(Self { connection, location: location.clone(), _copy: copy })
    }

    fn visit(&self, table: &Table, mut visit: impl FnMut(&Row<'_>) -> Result<()>) -> Result<()> {
        let unreadable = |cause: rusqlite::Error| {
            let cause = if let rusqlite::Error::SqlInputError { msg, .. } = cause { msg } else { cause.to_string() };
            self.location.error(format_args!("the table `{}` cannot be read: {cause}", table.name))
        };
        let query = format!("SELECT {} FROM {}", table.columns.join(", "), table.name);
        let mut statement = self.connection.prepare(&query).map_err(unreadable)?;
        let mut rows = statement.query([]).map_err(unreadable)?;
        let mut number = 0;
        while let Some(cells) = rows.next().map_err(unreadable)? {
            number += 1;
            visit(&Row { cells, table, file: &self.location, number })?;
        }
        Ok(())
    }
}

fn unpacked(member: &Member, scratch: &std::path::Path) -> Result<tempfile::NamedTempFile> {
    let copy = tempfile::NamedTempFile::new_in(scratch).or_else(|_| tempfile::NamedTempFile::new());
    let mut copy =
        copy.map_err(|cause| member.location.error(format_args!("there is nowhere to unpack it: {cause}")))?;
    std::io::copy(&mut member.open()?, &mut copy).map_err(|cause| member.location.unreadable(cause))?;
    Ok(copy)
}

/// What a type of VM takes of one type of machine.
#[derive(Clone)]
struct Shape {
    size: Size,
    resources: NamedAmounts,
}

/// By type of machine, and then by type of VM.
type Shapes = BTreeMap<i64, FxHashMap<i64, Shape>>;

fn read_shapes(database: &Database, machine: LargestMachine) -> Result<Shapes> {
    let mut shapes = Shapes::new();
    database.visit(&TYPES, |row| {
        let size = Size::new(machine.cores * row.share(2)?, machine.memory_mib * row.share(3)?);
        size.validate().map_err(|_| row.fault(2, "must be above 0"))?;
        let named = (4..7).map(|column| Ok((TYPES.columns[column], row.share(column)?)));
        let shape = Shape { size, resources: named.collect::<Result<_>>()? };
        match shapes.entry(row.id(1)?).or_default().insert(row.id(0)?, shape) {
            Some(_) => Err(row.fault(0, "is listed twice for this `machineId`")),
            None => Ok(()),
        }
    })?;
    Ok(shapes)
}

/// The types of machine, those that could run the most requests first.
fn rank_machines(database: &Database, shapes: &Shapes) -> Result<Vec<i64>> {
    let known: FxHashSet<i64> = shapes.values().flat_map(|types| types.keys().copied()).collect();
    let mut requests: FxHashMap<i64, u64> = FxHashMap::default();
    database.visit(&VMS, |row| {
        let vm_type = row.id(2)?;
        *requests.entry(vm_type).or_default() += 1;
        known
            .contains(&vm_type)
            .then_some(())
            .ok_or_else(|| row.fault(2, format_args!("is {vm_type}, which `vmType` lacks")))
    })?;
    let mut machines: Vec<i64> = shapes.keys().copied().collect();
    let served = |machine: &i64| shapes[machine].keys().filter_map(|vm_type| requests.get(vm_type)).sum::<u64>();
    machines.sort_by_cached_key(|machine| std::cmp::Reverse(served(machine)));
    Ok(machines)
}

fn read(input: &Input<'_>, trace: &mut Assembly) -> Result<()> {
    let [file] = input.files else {
        return Err(input.root.error("there are several SQLite files here, whose ids are unrelated; name one"));
    };
    let database = Database::open(file, &trace.scratch)?;
    let shapes = read_shapes(&database, input.options.largest_machine)?;
    let mut machines = rank_machines(&database, &shapes)?;
    if let Some(chosen) = input.options.machine_type {
        if !machines.contains(&chosen) {
            return Err(database
                .location
                .error(format_args!("there is no `machineId` {chosen}; there are {machines:?}")));
        }
        machines = vec![chosen];
    }
    let mut names = FxHashSet::default();
    let mut tenants: FxHashMap<i64, Arc<str>> = FxHashMap::default();
    let mut last_start_s = 0f64;
    let [mut of_other_machines, mut left_out, mut early] = [0; 3];
    database.visit(&VMS, |row| {
        let id = row.id(0)?;
        let vm_type = row.id(2)?;
        let start_s = row.time_s(4)?.ok_or_else(|| row.fault(4, "has no value"))?;
        let end_s = row.time_s(5)?;
        if !names.insert(id) {
            return Err(row.fault(0, format_args!("is {id}, which an earlier row has")));
        }
        if end_s.is_some_and(|end_s| end_s < start_s) {
            return Err(row.fault(5, "is before `starttime`"));
        }
        if start_s < 0.0 && end_s.is_some_and(|end_s| end_s <= 0.0) {
            trace.notes.repair(&OVER_BEFORE, || row.location());
            return Ok(());
        }
        let Some((machine, shape)) =
            machines.iter().find_map(|machine| Some((machine, shapes[machine].get(&vm_type)?)))
        else {
            left_out += 1;
            return Ok(());
        };
        of_other_machines += u64::from(*machine != machines[0]);
        early += u64::from(start_s < 0.0);
        last_start_s = last_start_s.max(start_s);
        let mut spec = VmSpec::new(id.to_string(), 1.0, 0.0);
        spec.size = shape.size;
        spec.resources = shape.resources.clone();
        spec.job = Some(tenants.entry(row.id(1)?).or_insert_with_key(|tenant| tenant.to_string().into()).clone());
        spec.priority = Some(row.id(3)?);
        trace.add_request(VmRow { key: row.number as Key - 1, start_s: Some(start_s.max(0.0)), end_s, spec })
    })?;
    trace.origin_s = Some(0.0);
    trace.end_s = trace.span_s().map(|(_, last_s)| last_s.min(COLLECTION_S.max(last_start_s)));

    let LargestMachine { cores, memory_mib } = input.options.largest_machine;
    let notes = &mut trace.notes;
    if let Some(machine) = machines.first() {
        let scale = format!(
            "machine type {machine} is taken to have {cores} cores, {memory_mib} MiB, and 1 each of hdd, ssd and nic"
        );
        notes.assume("machine_type", 1, scale);
    }
    notes.assume(
        "vms_of_other_machines",
        of_other_machines,
        "VMs cannot run on that type, and take their shares of the next that they can; `machine_type` leaves them out",
    );
    notes.assume("vms_left_out", left_out, "VMs cannot run on that type, and were left out");
    notes.assume("started_before_zero", early, "VMs start before the collection, and run from time 0");
    Ok(())
}
