//! Rewriting a run of format 1 or 2 as an envelope.
//!
//! The searches' states are handled as untyped CBOR, so nothing here changes when their types do.

use std::borrow::Cow;
use std::ops::Range;

use ciborium::Value;
use serde::Deserialize;

use super::envelope::{Header, SearchPoints, decode, encode};
use crate::problem::{Answers, Fitness};
use crate::run::driver::{Batch, Cache, Duplicate, Leg, LegKind, Rows};
use crate::run::results::Tally;
use crate::run::setup::{Budget, Stop};

#[derive(Deserialize)]
struct OldRun {
    main: OldLeg,
    polish: Option<LaterLeg>,
    appraisal: Option<LaterLeg>,
    dropped: Option<Tally>,
}

#[derive(Deserialize)]
struct LaterLeg {
    leg: OldLeg,
    after: (Budget, Stop),
}

#[derive(Deserialize)]
struct OldLeg {
    phase: Value,
    tally: Tally,
    #[serde(default)]
    cache: Cache,
    batch: Option<OldBatch>,
    /// Format 1's open batch: the fitness of its first rows.
    pending: Option<Vec<Fitness>>,
}

#[derive(Deserialize)]
struct OldBatch {
    rows: usize,
    answers: Answers,
    due: OldRows,
    asked: usize,
    best_row: Option<usize>,
    novel: OldRows,
    twins: Vec<Duplicate>,
}

#[derive(Deserialize)]
enum OldRows {
    Consecutive(Range<usize>),
    Scattered(Vec<Range<usize>>),
}

impl OldRows {
    fn list(self) -> Vec<usize> {
        match self {
            Self::Consecutive(rows) => rows.collect(),
            Self::Scattered(runs) => runs.into_iter().flatten().collect(),
        }
    }
}

/// A run that was `saved` in this `format`, in today's.
pub(crate) fn upgrade(format: u32, mut saved: &[u8]) -> Result<Cow<'_, [u8]>, String> {
    if format > 2 {
        return Ok(saved.into());
    }
    let header: Header = decode(&mut saved)?;
    let OldRun { main, polish, appraisal, dropped } = decode(&mut saved)?;
    let later = [(LegKind::Polishing, polish), (LegKind::Reevaluation, appraisal)]
        .into_iter()
        .filter_map(|(kind, later)| later.map(|LaterLeg { leg, after }| (kind, Some(after), leg)));
    let mut out = Vec::new();
    let mut written = encode(&Header { dropped, ..header }, &mut out);
    for (kind, after, old) in [(LegKind::Search, None, main)].into_iter().chain(later) {
        let OldLeg { phase, mut tally, cache, batch, pending } = old;
        tally.improved_at = tally.improved_at.max(tally.history.last_improvement());
        let leg =
            Leg::<()> { kind, after, tally, cache, batch: open_batch(batch, pending), ..Leg::default() };
        written = written
            .and_then(|()| encode(&leg, &mut out))
            .and_then(|()| encode(&search_points(&phase), &mut out))
            .and_then(|()| encode(&phase, &mut out));
    }
    written.map(|()| out.into()).map_err(|error| error.to_string())
}

fn open_batch(old: Option<OldBatch>, pending: Option<Vec<Fitness>>) -> Option<Batch> {
    let mut batch = Batch::default();
    batch.screened = true;
    if let Some(fitness) = pending {
        // Its other rows are counted, and added, when the search has been read.
        batch.settle(&Rows::Consecutive(0..fitness.len()));
        batch.answers.fitness = fitness;
        return Some(batch);
    }
    let OldBatch { rows, answers, due, asked, best_row, novel, twins } = old?;
    (batch.rows, batch.answers, batch.asked, batch.best_row) = (rows, answers, asked, best_row);
    (batch.uncached, batch.duplicates) = (novel.list(), twins);
    let due = due.list();
    batch.settle(&(0..rows).filter(|row| due.binary_search(row).is_err()).collect());
    Some(batch)
}

/// The version and the points of the default optimiser's or polishing's state. Any other is read whole.
fn search_points(phase: &Value) -> SearchPoints<Value> {
    let state = field(phase, "Searching").and_then(variant);
    let (version, members) = match state {
        Some(("Auto" | "Polish" | "QuasiNewton", search)) => (1, format_1_members(search)),
        Some(("Attempts" | "Portfolio", search)) => {
            // With no members, it is a state of format 1 that was read and saved before it began again.
            let members = field(field(search, "general").unwrap_or(search), "kept");
            (if members.is_some() { 2 } else { 1 }, members)
        }
        Some(("Refinement" | "ConstrainedPolish", search)) => {
            let has_begun = !matches!(field(search, "method").and_then(variant), Some(("Waiting", _)));
            (if has_begun { 2 } else { 1 }, None)
        }
        _ => return SearchPoints { members: None, batch: None, state_version: None },
    };
    SearchPoints {
        members: members.and_then(|members| members.deserialized().ok()),
        batch: state.and_then(|(_, search)| batch_of(search)).cloned(),
        state_version: Some(version),
    }
}

/// Only DE and jSO had members, and only once they were evaluated.
fn format_1_members(search: &Value) -> Option<&Value> {
    match variant(field(field(search, "attempt")?, "stage")?)? {
        ("Jso", jso) => field(jso, "x"),
        ("Alternation", alternation) => field(field(alternation, "de")?, "x"),
        _ => None,
    }
}

/// The matrix that `search` last asked for, found by following each search to the one whose turn it was.
fn batch_of(search: &Value) -> Option<&Value> {
    const INNER: [&str; 12] = [
        "general", "attempt", "stage", "method", "strategy", "batch", "trial", "samples", "scout", "lead",
        "x", "points",
    ];

    if field(search, "cells").is_some() {
        return Some(search);
    } else if let Some(items) = search.as_array() {
        return items.iter().find_map(batch_of);
    }
    let part = field(search, "parts").and_then(|parts| parts.as_array()?.first());
    let inner = match (part, field(search, "method").and_then(Value::as_text)) {
        (Some(part), _) => field(search, "joined").or_else(|| {
            let attempt: usize = field(part, "attempt").or(field(part, "entry"))?.deserialized().ok()?;
            field(search, "attempts")?.as_array()?.get(attempt)
        }),
        (_, Some("Coordinates")) => field(search, "coordinates"),
        (_, Some("QuasiNewton")) => field(search, "quasi_newton"),
        (_, Some("De")) => field(search, "de"),
        _ => {
            return INNER
                .iter()
                .find_map(|name| batch_of(field(search, name)?))
                .or_else(|| batch_of(variant(search)?.1));
        }
    };
    batch_of(inner?)
}

/// A field that is present and not null.
fn field<'v>(value: &'v Value, name: &str) -> Option<&'v Value> {
    let found = value.as_map()?.iter().find(|(key, _)| key.as_text() == Some(name));
    found.map(|(_, value)| value).filter(|value| !value.is_null())
}

/// The name and the content of an enum's variant.
fn variant(value: &Value) -> Option<(&str, &Value)> {
    let [(name, content)] = &value.as_map()?[..] else { return None };
    Some((name.as_text()?, content))
}

#[test]
fn the_default_s_members_and_open_batch_are_found_in_every_sample() {
    use super::checkpoint::{Content, read};

    let samples = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/files");
    let folders = ["checkpoints-1", "checkpoints-2", "mid-batch-2"].map(|folder| samples.join(folder));
    let files = folders.iter().flat_map(|folder| folder.read_dir().unwrap().flatten());
    let rows = |matrix: &Value| field(matrix, "rows").unwrap().deserialized::<usize>().unwrap();
    let mut batches = 0;
    for (format, saved) in files.filter_map(|file| read(&file.path(), Content::Run).ok()?) {
        let mut saved = &upgrade(format, &saved).unwrap()[..];
        decode::<Header>(&mut saved).unwrap();
        while let Ok(leg) = decode::<Leg<()>>(&mut saved) {
            let points: SearchPoints<Value> = decode(&mut saved).unwrap();
            decode::<Value>(&mut saved).unwrap();
            assert!(
                points.members.is_some() || points.state_version != Some(2) || leg.kind == LegKind::Polishing
            );
            if let Some(batch) = leg.batch.filter(|_| points.state_version.is_some()) {
                let found = rows(&points.batch.unwrap());
                assert!(found == batch.rows || (format == 1 && found > batch.answers.len()));
                batches += 1;
            }
        }
    }
    assert!(batches > 12, "{batches}");
}
