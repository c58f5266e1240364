//! Files that resemble a supported format and cannot be replayed.

use super::Glimpse;

/// What a user needs to be told about a file, if it is one of those.
pub(super) fn objection(file: &Glimpse) -> Option<&'static str> {
    let row = &file.dialect.first_row;
    let name = file.member.plain_name();
    let is_2017 = ["container_usage", "container_event", "server_event", "server_usage"]
        .iter()
        .any(|table| name == format!("{table}.csv"));
    if file.has_column("instance_events_type") && file.has_column("cluster") {
        Some(
            "this is Kaggle's unofficial join of the Google 2019 tables. It mixes eight cells, its times lie outside its usage \
             windows and its event names contradict their numbers, so it cannot be replayed; use machine_events, \
             instance_events and instance_usage of one cell",
        )
    } else if is_2017 && row.iter().take(2).filter(|cell| cell.parse::<f64>().is_ok()).count() == 2 {
        Some(
            "this is from Alibaba's 2017 trace, which has other columns (time first, numeric ids); restow reads the 2018 one",
        )
    } else if file.lines().next().is_some_and(|line| line.starts_with("[{"))
        && (file.has_column("collection_id") || file.has_column("machine_id"))
    {
        Some("this is one JSON array; save it with an object on each line, as pandas does with `lines=True`")
    } else if file.lines().next().is_some_and(|line| line.starts_with("SQLite format 3")) {
        Some("this is an SQLite file; Azure's Packing 2020 has requests and no usage, so restow reads V1 and V2 only")
    } else {
        None
    }
}
