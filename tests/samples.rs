//! Checkpoints and logs that were saved in the middle of a batch, which every later release must open.
//!
//! A new format adds a folder, with `MATDE_NEW_SAMPLES=FOLDER cargo test --test samples -- --ignored`.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use ciborium::Value;
use matde::algorithms::{Algorithm, De};
use matde::{Islands, Objective, Optimizer, Outcome, Result};

const BUDGET: u64 = 400;

/// Each sample's name says how it was set up. Its objective failed after this many calls.
const SAMPLES: [(&str, u64); 13] = [
    ("de-constrained", 203),
    ("de-integer", 61),
    ("de-noisy", 397),
    ("de-polished", 371),
    ("de-logged", 102),
    ("de-polished-logged", 352),
    ("auto-plain", 203),
    ("auto-constrained", 203),
    ("auto-integer", 81),
    ("auto-noisy", 203),
    ("auto-wide", 203),
    ("auto-logged", 102),
    ("islands-constrained", 700),
];

/// The evaluations that a log has beyond its checkpoint.
const AHEAD: u64 = 31;

/// It uses only exact operations, so that its values are the same on any machine.
fn rippled(x: &[f64]) -> f64 {
    x.iter().map(|v| v * v + (v - v.round()).abs() + 0.1 * (v - 0.3).abs()).sum()
}

/// A sample's run in `folder`, whose objective counts its `calls` and fails after `most`.
struct Sample<'a> {
    name: &'a str,
    folder: &'a Path,
    calls: AtomicU64,
    most: u64,
}

impl<'a> Sample<'a> {
    fn new(name: &'a str, folder: &'a Path, most: u64) -> Self {
        Self { name, folder, calls: AtomicU64::new(0), most }
    }

    fn is(&self, word: &str) -> bool {
        self.name.contains(word)
    }

    fn checkpoint(&self) -> PathBuf {
        self.folder.join(self.name)
    }

    fn log(&self) -> PathBuf {
        self.checkpoint().with_extension("csv")
    }

    fn optimizer(&self) -> Optimizer<'_> {
        let objective = Objective::try_point(|x| {
            if self.calls.fetch_add(1, Relaxed) < self.most { Ok(rippled(x)) } else { Err("cut") }
        });
        let bounds = vec![(-5.0, 5.0); if self.is("wide") { 101 } else { 3 }];
        let run = Optimizer::minimize(objective, bounds).max_evaluations(BUDGET).threads(1).label("sample");
        self.name.split('-').fold(run, |run, word| match word {
            "de" => run.algorithm(De::new().population(7)),
            "constrained" => run.inequality(|x| 0.5 - x[0]).equality(|x| x[1] + x[2] - 1.5),
            "integer" => run.integer(0..2).cache(20),
            "noisy" => run.noisy(6),
            "polished" => run.polish(true),
            "logged" => run.log(self.log()),
            _ => run,
        })
    }

    fn single(&self) -> Optimizer<'_> {
        self.optimizer().seed(1).checkpoint(self.checkpoint())
    }

    fn run(&self) -> Result<Outcome> {
        if !self.is("islands") {
            return self.single().run();
        }
        let algorithm =
            |index: usize| ["de", "pso", "jso"][index].parse::<Algorithm>().unwrap().population(6);
        let islands = Islands::new(3, |index| self.optimizer().algorithm(algorithm(index)));
        let islands = islands.interval(100).seed(1).checkpoint_interval(std::time::Duration::ZERO);
        islands.checkpoint(self.checkpoint()).run()
    }

    /// What the files hold, as far as a caller can see it.
    fn contents(&self) -> Result<String> {
        if self.is("islands") {
            return Ok("-".to_owned());
        }
        let mut session = self.optimizer_without_log().start()?;
        let (points, values) = session.population()?.unwrap();
        let outcome = session.outcome()?;
        let digest = |text: String| crc32fast::hash(text.as_bytes());
        let history = outcome.history().iter().map(|record| (record.evaluations, record.best_value));
        Ok(format!(
            "{},{},{},{:08x},{:08x},{:08x}",
            outcome.evaluations(),
            outcome.spared(),
            outcome.generations(),
            digest(format!("{:?}", outcome.best_point())),
            digest(format!("{:?}", Vec::from_iter(history))),
            digest(format!("{:?}", (Vec::from_iter(points), values))),
        ))
    }

    fn optimizer_without_log(&self) -> Optimizer<'_> {
        if self.is("logged") { self.single().log(self.folder.join("unread")) } else { self.single() }
    }
}

fn copy_of(folder: &Path, name: &str) -> tempfile::TempDir {
    let copy = tempfile::tempdir().unwrap();
    for file in [name.to_owned(), format!("{name}.csv")] {
        if folder.join(&file).exists() {
            fs::copy(folder.join(&file), copy.path().join(&file)).unwrap();
        }
    }
    copy
}

/// Each sample of each format, with its folder, its contents and the best value of an unbroken run.
fn samples() -> Vec<(PathBuf, &'static str, u64, String, f64)> {
    let mut samples = Vec::new();
    for format in ["mid-batch-2", "mid-batch-3"] {
        let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/files").join(format);
        let expected = fs::read_to_string(folder.join("expected.txt")).unwrap();
        for (name, calls) in SAMPLES {
            let line = expected.lines().find_map(|line| line.strip_prefix(&format!("{name} "))).unwrap();
            let (contents, best) = line.split_once(' ').unwrap();
            samples.push((folder.clone(), name, calls, contents.to_owned(), best.parse().unwrap()));
        }
    }
    samples
}

#[test]
fn samples_open_whole_and_pay_for_nothing_again() -> Result<()> {
    for (folder, name, saved, contents, best) in samples() {
        assert_eq!(Sample::new(name, copy_of(&folder, name).path(), 0).contents()?, contents, "{name}");
        let copy = copy_of(&folder, name);
        let sample = Sample::new(name, copy.path(), u64::MAX);
        let outcome = sample.run()?;
        let paid = sample.calls.load(Relaxed) + saved + if sample.is("logged") { AHEAD } else { 0 };
        // Format 2 held islands as they were at a migration.
        if !(sample.is("islands") && folder.ends_with("mid-batch-2")) {
            assert_eq!(paid, outcome.evaluations(), "{name}");
        }
        if sample.is("logged") {
            assert_eq!(fs::read_to_string(sample.log()).unwrap().lines().count() as u64, 1 + paid, "{name}");
        }
        if !sample.is("auto") && !sample.is("polished") {
            assert_eq!((outcome.best_value(), outcome.warnings()), (best, &[][..]), "{name}");
        }
    }
    Ok(())
}

/// Rewrites a checkpoint of today's format as a release with another default optimiser would find it.
fn give_another_version(file: &Path) {
    let bytes = fs::read(file).unwrap();
    let (mut rewritten, mut rest) = (bytes[..12].to_vec(), &bytes[12..bytes.len() - 4]);
    let mut is_other_state = false;
    while !rest.is_empty() {
        let mut item: Value = ciborium::from_reader(&mut rest).unwrap();
        if std::mem::take(&mut is_other_state) {
            item = Value::Text("a state that this release knows nothing of".to_owned());
        }
        for (key, value) in item.as_map_mut().into_iter().flatten() {
            if key.as_text() == Some("state_version") && !value.is_null() {
                (*value, is_other_state) = (0.into(), true);
            }
        }
        ciborium::into_writer(&item, &mut rewritten).unwrap();
    }
    rewritten.extend(crc32fast::hash(&rewritten).to_le_bytes());
    fs::write(file, rewritten).unwrap();
}

#[test]
fn a_state_of_another_version_begins_again_from_all_that_the_envelope_holds() -> Result<()> {
    for (folder, name, saved, contents, _) in samples() {
        if !folder.ends_with("mid-batch-3") || !(name.contains("auto") || name == "de-polished") {
            continue;
        }
        let [copy, broken, unread] = [(); 3].map(|()| {
            let copy = copy_of(&folder, name);
            give_another_version(&copy.path().join(name));
            copy
        });
        assert_eq!(Sample::new(name, unread.path(), 0).contents()?, contents, "{name}");

        let sample = Sample::new(name, copy.path(), u64::MAX);
        let mut session = sample.single().start()?;
        assert!(session.warnings()[0].contains("begins again"), "{name}");
        let before = session.outcome()?;
        assert_eq!(before.evaluations(), saved + if sample.is("logged") { AHEAD } else { 0 }, "{name}");
        let after = session.run()?;
        assert_eq!(after.evaluations(), before.evaluations() + sample.calls.load(Relaxed), "{name}");
        assert!(after.to_string().contains("begins again") && after.evaluations() > saved + 20, "{after}");
        assert!(after.history().starts_with(&before.history()[..before.history().len() - 1]), "{name}");

        // The run that has begun again can itself be cut anywhere.
        let resumed = (0..BUDGET).find_map(|calls| Sample::new(name, broken.path(), calls).run().ok());
        assert_eq!(resumed.unwrap().history(), after.history(), "{name}");
    }
    Ok(())
}

/// `expected.txt` has each sample's name, its contents, and the best value of an unbroken run.
#[test]
#[ignore = "writes the samples of a new format"]
fn write_samples() -> Result<()> {
    let folder = PathBuf::from(std::env::var_os("MATDE_NEW_SAMPLES").expect("name a new folder"));
    fs::create_dir(&folder).expect("samples are never written again");
    let mut expected = String::new();
    for (name, calls) in SAMPLES {
        let sample = Sample::new(name, &folder, calls);
        assert!(sample.run().is_err());
        if sample.is("logged") {
            let saved = fs::read(sample.checkpoint()).unwrap();
            assert!(Sample::new(name, &folder, AHEAD).run().is_err());
            fs::write(sample.checkpoint(), saved).unwrap();
        }
        let contents = Sample::new(name, copy_of(&folder, name).path(), 0).contents()?;
        let unbroken = Sample::new(name, tempfile::tempdir().unwrap().path(), u64::MAX).run()?;
        expected += &format!("{name} {contents} {:?}\n", unbroken.best_value());
    }
    fs::write(folder.join("expected.txt"), expected).unwrap();
    Ok(())
}
