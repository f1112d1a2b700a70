//! Tells what the demonstration's pair is doing, and brings a dead node back.

use std::{
    io::{Write, stdout},
    time::{Duration, Instant},
};

use anyhow::{Result, bail};
use tokio::task::spawn_blocking;

use super::member::Member;
use crate::{
    cli::client::Client,
    report::{PointPage, Status},
};

const LOOK_PERIOD: Duration = Duration::from_millis(20);
const VALUES_PERIOD: Duration = Duration::from_secs(2);
const TIME_DEAD: Duration = Duration::from_secs(5);

fn say(text: &str) -> Result<()> {
    Ok(writeln!(stdout(), "{}  {text}", jiff::Timestamp::now().strftime("%H:%M:%S%.3f"))?)
}

pub(super) async fn narrate(members: &mut [Member]) -> Result<()> {
    let mut returns: Vec<Option<Instant>> = vec![None; members.len()];
    let (mut last_summary, mut last_death, mut next_values) = (String::new(), None, Instant::now());
    loop {
        tokio::time::sleep(LOOK_PERIOD).await;
        for (member, returns) in members.iter_mut().zip(&mut returns) {
            if let Some(status) = member.poll_exit() {
                if status.code().is_some_and(|code| code != 0) {
                    bail!("node {} has failed:\n{}", member.name, std::fs::read_to_string(member.log())?);
                }
                say(&format!("node {} has ended ({status}); it returns in {TIME_DEAD:?}", member.name))?;
                (*returns, last_death) = (Some(Instant::now() + TIME_DEAD), Some(Instant::now()));
            }
            if returns.take_if(|when| Instant::now() >= *when).is_some() {
                let pid = member.start()?;
                say(&format!("node {} is starting again; `kill -9 {pid}` ends it", member.name))?;
            }
        }
        let clients: Vec<_> =
            members.iter().filter(|member| member.is_running()).map(|member| member.client.clone()).collect();
        let Some((status, client)) = spawn_blocking(|| clients.into_iter().find_map(ready_status)).await? else {
            continue;
        };
        let summary = summarise(&status);
        if summary != last_summary && status.owners.values().all(Option::is_some) {
            let delay = last_death.take().filter(|death| death.elapsed() < TIME_DEAD);
            say(&format!(
                "{summary}{}",
                delay.map(|death| format!(", {} ms later", death.elapsed().as_millis())).unwrap_or_default()
            ))?;
            last_summary = summary;
        }
        if Instant::now() >= next_values
            && let Some(values) = spawn_blocking(move || values(&client)).await?
        {
            say(&format!("  {values}"))?;
            next_values = Instant::now() + VALUES_PERIOD;
        }
    }
}

fn ready_status(client: Client) -> Option<(Status, Client)> {
    let status: Status = client.get("status", &[]).ok()?;
    status.nodes.get(&status.node)?.ready.then_some((status, client))
}

fn summarise(status: &Status) -> String {
    let roles = status.nodes.iter().map(|(name, node)| {
        let duties =
            status.owners.iter().filter(|(_, owner)| owner.as_ref() == Some(name)).map(|(duty, _)| duty.as_str());
        match duties.collect::<Vec<_>>() {
            duties if !duties.is_empty() => format!("node {name} runs {}", duties.join(", ")),
            _ if node.ready => format!("node {name} stands by"),
            _ => format!("node {name} is down"),
        }
    });
    roles.collect::<Vec<_>>().join("; ")
}

fn values(client: &Client) -> Option<String> {
    let PointPage { points, .. } = client.get("points", &[]).ok()?;
    let good =
        |name: &str| points.iter().find(|point| point.name == name && point.flags.is_empty()).map(|point| &point.value);
    let (level, outflow) = (good("tank_level")?.as_f64()?, good("outflow")?.as_f64()?);
    let pump = if good("pump_running")?.as_bool()? { "running" } else { "stopped" };
    Some(format!("level {level:3} cm   pump {pump}   outflow {outflow:4.1} m³/h"))
}
