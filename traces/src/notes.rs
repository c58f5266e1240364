//! Counts of what was repaired or assumed in reading.

use serde::{Deserialize, Serialize};

use crate::Location;

/// Why a note was made.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum NoteKind {
    /// The data was faulty or incomplete, and was mended, dropped or used as it is.
    Repair,
    /// The format has no such value, or leaves it optional.
    Assumption,
}

/// Something that was repaired or assumed, and how often.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Note {
    /// Why it was made.
    pub kind: NoteKind,
    /// A stable name.
    pub name: String,
    /// How often it applied.
    pub count: u64,
    /// Words that follow the count.
    pub text: String,
    /// Where it first applied, if that is known.
    pub first_at: Option<String>,
}

impl Note {
    /// A note that something was assumed `count` times.
    pub fn assumption(name: &str, count: u64, text: impl Into<String>) -> Self {
        Self { kind: NoteKind::Assumption, name: name.to_owned(), count, text: text.into(), first_at: None }
    }

    /// Notes of how many hosts took the default speed, link and power.
    pub fn of_host_defaults([speed, link, power]: [u64; 3]) -> impl Iterator<Item = Self> {
        let notes = [
            Self::assumption("host_speed", speed, "hosts have no core speed, and take 1000 MHz"),
            Self::assumption("host_link", link, "hosts have no link speed, and take 1000 Mbit/s"),
            Self::assumption("host_power", power, "hosts have no power figures, and take those of the HP ML110 G5"),
        ];
        notes.into_iter().filter(|note| note.count > 0)
    }
}

/// A kind of repair: its name, and words that follow a count.
pub(crate) struct Repair(pub &'static str, pub &'static str);

/// The same for an assumption.
pub(crate) struct Assumption(pub &'static str, pub &'static str);

#[derive(Default)]
pub(crate) struct Notes(pub Vec<Note>);

impl Notes {
    /// Counts one repair. `at` is asked only the first time.
    pub fn repair(&mut self, repair: &Repair, at: impl FnOnce() -> Location) {
        self.add(NoteKind::Repair, repair.0, 1, || (repair.1.to_owned(), Some(at().to_string())));
    }

    /// Counts one case of what the format leaves open, or defines in a way that a run cannot follow.
    pub fn assumption(&mut self, assumption: &Assumption) {
        self.assume(assumption.0, 1, assumption.1);
    }

    pub fn absorb(&mut self, other: Self) {
        for note in other.0 {
            self.add(note.kind, &note.name, note.count, || (note.text, note.first_at));
        }
    }

    /// Takes back one repair that turned out not to be needed.
    pub fn withdraw(&mut self, repair: &Repair) {
        self.0.retain_mut(|note| {
            note.count -= u64::from(note.name == repair.0);
            note.count > 0
        });
    }

    pub fn repairs(&mut self, name: &str, count: u64, text: impl Into<String>) {
        self.add(NoteKind::Repair, name, count, || (text.into(), None));
    }

    pub fn assume(&mut self, name: &str, count: u64, text: impl Into<String>) {
        self.add(NoteKind::Assumption, name, count, || (text.into(), None));
    }

    fn add(&mut self, kind: NoteKind, name: &str, count: u64, describe: impl FnOnce() -> (String, Option<String>)) {
        if count == 0 {
            return;
        }
        if let Some(note) = self.0.iter_mut().find(|note| note.name == name) {
            note.count += count;
        } else {
            let (text, first_at) = describe();
            self.0.push(Note { kind, name: name.to_owned(), count, text, first_at });
        }
    }
}
