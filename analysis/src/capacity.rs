//! The most users that meet a response-time limit, from a sweep over their number.

use std::collections::BTreeMap;

use serde::Serialize;
use serde_json::{Map, Value};

use crate::Comparison;
use crate::text::{grouped, plain, printable};

/// The share of responses that must be within the limit.
const SHARE: f64 = 0.95;

#[derive(Serialize)]
pub(crate) struct Capacity<'a> {
    /// The values of the other swept keys.
    #[serde(flatten)]
    setting: Map<String, Value>,
    policy: &'a str,
    /// Every number tried up to this one met the limit.
    most_users: Option<u64>,
    /// The next number tried, which did not.
    too_many_users: Option<u64>,
}

impl<'a> Comparison<'a> {
    pub(crate) fn capacities(&self) -> Vec<Capacity<'a>> {
        let keys = &self.results.setting_keys;
        let Some(swept) = keys.iter().position(|key| key.ends_with(".users")) else { return Vec::new() };
        let mut curves: BTreeMap<String, (Capacity<'a>, BTreeMap<u64, f64>)> = BTreeMap::new();
        for found in &self.findings {
            let others =
                keys.iter().cloned().zip(found.setting.values.iter().cloned()).filter(|(key, _)| *key != keys[swept]);
            let (setting, users): (Map<_, _>, _) = (others.collect(), found.setting.values[swept].as_u64());
            for mean in found.means.iter().filter(|mean| mean.metric == "responses_in_limit") {
                let blank = || Capacity {
                    setting: setting.clone(),
                    policy: mean.policy,
                    most_users: None,
                    too_many_users: None,
                };
                let curve =
                    curves.entry(format!("{setting:?} {}", mean.policy)).or_insert_with(|| (blank(), BTreeMap::new()));
                curve.1.extend(users.map(|users| (users, mean.mean)));
            }
        }
        let read_off = |(blank, shares): (Capacity<'a>, BTreeMap<u64, f64>)| Capacity {
            most_users: shares.iter().take_while(|(_, share)| **share >= SHARE).last().map(|(&users, _)| users),
            too_many_users: shares.iter().find(|(_, share)| **share < SHARE).map(|(&users, _)| users),
            ..blank
        };
        curves.into_values().map(read_off).collect()
    }
}

impl Capacity<'_> {
    pub fn in_words(&self) -> String {
        let setting: String = self.setting.iter().map(|(key, value)| format!(", {key} = {}", plain(value))).collect();
        let [most, too_many] =
            [self.most_users, self.too_many_users].map(|users| users.map(|users| grouped(users as f64, 0)));
        let finding = match (most, too_many) {
            (Some(most), Some(too_many)) => format!("with up to {most} users, and not with {too_many}"),
            (Some(most), None) => format!("with up to {most} users, the most that were tried"),
            (None, _) => "with no number of users that was tried".to_owned(),
        };
        format!("Under {}{setting}, {} % of responses meet the limit {finding}.", printable(self.policy), 100.0 * SHARE)
    }
}
