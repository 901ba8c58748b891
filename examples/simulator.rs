//! Drives a simulator in another process by ask and tell: the launch angle and speed that land a
//! ball, with drag, 50 metres away for the least speed.
//!
//! So that it needs nothing else, this program is also the simulator when it is given `--simulate`.
//! That reads lines of `angle speed` and answers each with a distance.

use std::error::Error;
use std::io::{BufRead, BufReader, Write};
use std::process::{Command, Stdio};

use matde::{Objective, Optimizer};

fn distance(angle: f64, speed: f64) -> f64 {
    const STEP: f64 = 0.002;
    let (mut x, mut y, mut across, mut up) =
        (0.0, 0.0, speed * angle.to_radians().cos(), speed * angle.to_radians().sin());
    while y >= 0.0 {
        let drag = 0.01 * across.hypot(up);
        (across, up) = (across - STEP * drag * across, up - STEP * (9.81 + drag * up));
        (x, y) = (x + STEP * across, y + STEP * up);
    }
    x - y * across / up
}

fn simulate() -> Result<(), Box<dyn Error>> {
    for line in std::io::stdin().lines() {
        let line = line?;
        let (angle, speed) = line.split_once(' ').ok_or("expected `angle speed`")?;
        println!("{}", distance(angle.parse()?, speed.parse()?));
    }
    Ok(())
}

fn main() -> Result<(), Box<dyn Error>> {
    if std::env::args().any(|argument| argument == "--simulate") {
        return simulate();
    }
    let mut simulator = Command::new(std::env::current_exe()?)
        .arg("--simulate")
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()?;
    let mut requests = simulator.stdin.take().ok_or("no pipe to the simulator")?;
    let mut answers = BufReader::new(simulator.stdout.take().ok_or("no pipe from the simulator")?).lines();

    let mut session = Optimizer::minimize(Objective::external(), [(5.0, 85.0), (1.0, 100.0)])
        .max_evaluations(3000)
        .seed(1)
        .start()?;
    while let Some(points) = session.ask()? {
        let mut shortfalls = Vec::new();
        for point in points.rows() {
            writeln!(requests, "{} {}", point[0], point[1])?;
            shortfalls.push(50.0 - answers.next().ok_or("the simulator has gone")??.parse::<f64>()?);
        }
        session.tell_with_violations(&points.column(1).to_vec(), &shortfalls)?;
    }
    drop(requests);
    simulator.wait()?;

    let outcome = session.outcome()?;
    println!("launch at {:.1} degrees and {:.3} m/s", outcome.best_point()[0], outcome.best_value());
    assert!(outcome.is_feasible() && (38.0..45.0).contains(&outcome.best_point()[0]));
    Ok(())
}
