//! `tandem hart`.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};
use tandem_actor::{Supervisor, hex};
use tandem_config::{
    hart::{Locator, MAX_ADDRESS, Manner, packable},
    serial::{self, Format, Keying, Mode, Parity},
};
use tandem_hart::{Commissioning, Description, Failure, Identity, Label, Limits, Range, Variable};
use tandem_ports::SerialPort;

use super::Remote;

#[derive(Debug, clap::Subcommand)]
pub(crate) enum Request {
    /// Find the devices on a loop that no node has open, and read what they are
    Scan {
        #[command(flatten)]
        modem: Modem,
        /// The last polling address to try
        #[arg(long, default_value_t = 15, value_parser = polling_address())]
        last: u8,
    },
    /// Give a device another polling address, label or message
    Set {
        #[command(flatten)]
        target: Target,
        #[command(flatten)]
        changes: Changes,
    },
    /// Send a device any command, once
    Send {
        #[command(flatten)]
        target: Target,
        /// Its number
        command: u8,
        /// Its data, in hexadecimal
        #[arg(default_value = "")]
        data: String,
    },
}

fn polling_address() -> clap::builder::RangedI64ValueParser<u8> {
    clap::value_parser!(u8).range(..=i64::from(MAX_ADDRESS))
}

#[derive(Debug, clap::Args)]
pub(crate) struct Modem {
    /// The path of the modem's serial port
    port: String,
    /// Raise RTS while sending, as most modems on RS-232 need
    #[arg(long)]
    keyed: bool,
    /// Be the secondary master, beside a control system that is the primary
    #[arg(long)]
    secondary: bool,
}

#[derive(Debug, clap::Args)]
pub(crate) struct Target {
    #[command(flatten)]
    modem: Modem,
    /// The device's polling address
    #[arg(long, value_parser = polling_address(), required_unless_present = "tag")]
    address: Option<u8>,
    /// Or its tag
    #[arg(long, conflicts_with = "address")]
    tag: Option<String>,
}

#[derive(Debug, clap::Args)]
#[group(required = true)]
pub(crate) struct Changes {
    /// At any but 0, its current no longer follows its value
    #[arg(long, value_parser = polling_address())]
    new_address: Option<u8>,
    /// Up to 8 characters
    #[arg(long)]
    new_tag: Option<String>,
    /// Up to 16 characters
    #[arg(long)]
    descriptor: Option<String>,
    /// Such as 2026-01-31
    #[arg(long)]
    date: Option<jiff::civil::Date>,
    /// Up to 32 characters
    #[arg(long)]
    message: Option<String>,
}

impl Request {
    pub(crate) fn run(self, remote: &Remote) -> Result<()> {
        let (answer, text) = tokio::runtime::Runtime::new()?.block_on(self.carry_out())?;
        remote.print(&answer, &text)
    }

    async fn carry_out(self) -> Result<(Value, String)> {
        let supervisor = Supervisor::start();
        match self {
            Self::Scan { modem, last } => scan(modem.open(&supervisor).await?, last).await,
            Self::Set { target, changes } => {
                let (mut master, device) = target.find(&supervisor).await?;
                changes.make(&mut master, device).await?;
                let description = master.describe(device).await?;
                Ok((json!(description), describe(&description)))
            }
            Self::Send { target, command, data } => {
                let data = hex::decode(data.replace(' ', "")).context("give the data like 01A0")?;
                let (mut master, device) = target.find(&supervisor).await?;
                let (code, status, data) = master.send(&device, command, data).await?;
                let text = format!("code {code}, status {status:#04x}: {}", hex(&data));
                Ok((json!({ "code": code, "status": status, "data": hex::encode(data) }), text))
            }
        }
    }
}

impl Modem {
    async fn open(&self, supervisor: &Supervisor) -> Result<Commissioning> {
        let keyed =
            Mode::Keyed(Keying { warmup: Duration::from_millis(5), postamble: Duration::ZERO, avoidance: None });
        let settings = serial::Settings {
            format: Format { data_bits: 8, parity: Parity::Odd, stop_bits: 1 },
            mode: if self.keyed { keyed } else { Mode::Rs232(None) },
            ..serial::Settings::plain(&self.port, 1200)
        };
        let port = SerialPort { name: "loop".into(), settings, supervisor: supervisor.clone() };
        Ok(Commissioning::open(&port, Manner { is_secondary: self.secondary, retries: 1, ..Manner::default() }).await?)
    }
}

impl Target {
    async fn find(self, supervisor: &Supervisor) -> Result<(Commissioning, Identity)> {
        let tag = self.tag.map(|tag| packable(&tag, 8).context("a tag has up to 8 letters, digits and common signs"));
        let locator = tag.transpose()?.map_or(Locator::Address(self.address.unwrap_or(0)), Locator::Tag);
        let mut master = self.modem.open(supervisor).await?;
        let device = master.find(&locator).await?;
        Ok((master, device))
    }
}

impl Changes {
    async fn make(self, master: &mut Commissioning, device: Identity) -> Result<()> {
        if self.new_tag.is_some() || self.descriptor.is_some() || self.date.is_some() {
            let old = master.describe(device).await?.label.context("the device does not tell its tag")?;
            let date =
                self.date.map(|it| (it.year().unsigned_abs(), it.month().unsigned_abs(), it.day().unsigned_abs()));
            ensure!(self.date.is_none_or(|date| (1900..=2155).contains(&date.year())), "give a date from 1900 to 2155");
            let (tag, descriptor) = (self.new_tag.unwrap_or(old.tag), self.descriptor.unwrap_or(old.descriptor));
            master.set_label(&device, &Label { tag, descriptor, date: date.unwrap_or(old.date) }).await?;
        }
        if let Some(message) = self.message {
            master.set_message(&device, &message).await?;
        }
        if let Some(address) = self.new_address {
            master.set_address(&device, address).await?;
        }
        Ok(())
    }
}

async fn scan(mut master: Commissioning, last: u8) -> Result<(Value, String)> {
    let (mut devices, mut texts) = (Vec::new(), Vec::new());
    for address in 0..=last {
        let garbled = master.garbled();
        let found = async {
            let identity = master.find(&Locator::Address(address)).await?;
            Ok(master.describe(identity).await)
        };
        let (mut answer, text) = match found.await {
            Ok(Ok(description)) => (json!(description), describe(&description)),
            Err(Failure::Silent) if master.garbled() == garbled => continue,
            Err(failure @ (Failure::Port(_) | Failure::Unsent(_))) => return Err(failure.into()),
            Err(Failure::Silent) => problem("its replies are garbled; two devices may have this address".into()),
            Ok(Err(failure)) | Err(failure) => problem(failure.to_string()),
        };
        answer["address"] = address.into();
        devices.push(answer);
        texts.push(format!("address {address}: {text}"));
    }
    ensure!(!devices.is_empty(), "no device answers at the addresses 0 to {last}");
    Ok((json!({ "devices": devices }), texts.join("\n")))
}

fn problem(text: String) -> (Value, String) {
    (json!({ "problem": text }), text)
}

fn describe(device: &Description) -> String {
    let Identity { manufacturer, device_type, device_id, hart_revision, .. } = device.identity;
    let mut lines =
        vec![format!("manufacturer {manufacturer}, type {device_type}, number {device_id}, HART {hart_revision}")];
    lines.extend(device.label.iter().map(|Label { tag, descriptor, date: (year, month, day) }| {
        format!("tag {tag:?}, descriptor {descriptor:?}, date {year}-{month:02}-{day:02}")
    }));
    lines.extend(device.message.iter().map(|message| format!("message {message:?}")));
    lines.extend(device.current.map(|current| format!("current {current} mA, status {:#04x}", device.status)));
    let variables = ["pv", "sv", "tv", "qv"].into_iter().zip(&device.variables);
    lines.extend(variables.map(|(name, Variable { value, units })| format!("{name} {value} in units {units}")));
    lines.extend(device.range.map(|Range { units, lower, upper, damping }| {
        format!("range {lower} to {upper} in units {units}, damping {damping} s")
    }));
    lines.extend(
        device.limits.map(|Limits { units, lower, upper }| format!("sensor {lower} to {upper} in units {units}")),
    );
    lines.join("\n  ")
}
