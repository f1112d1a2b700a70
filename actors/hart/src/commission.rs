//! A master for a person: it finds devices, reads what they are, and labels them.

use serde::Serialize;
use tandem_actor::{Lease, Monitor};
use tandem_config::hart::{Locator, Manner};
use tandem_ports::SerialPort;

use crate::{
    line::{Call, Failure, Line},
    universal::{
        Identity, Label, Limits, MESSAGE_LENGTH, Range, Reply, Variable, command, float, number, packed, unpack,
    },
};

/// All that the universal commands tell of a device. What it refuses to say is left out.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Description {
    /// What it is.
    #[serde(flatten)]
    pub identity: Identity,
    /// What it is called.
    #[serde(flatten)]
    pub label: Option<Label>,
    /// Up to 32 characters for people.
    pub message: Option<String>,
    /// Its final assembly number.
    pub assembly: Option<u32>,
    /// Its status byte.
    pub status: u8,
    /// In mA.
    pub current: Option<f32>,
    /// From the primary on.
    pub variables: Vec<Variable>,
    /// Those of its sensor.
    pub limits: Option<Limits>,
    /// That of its current.
    pub range: Option<Range>,
}

/// The master of a loop that no node has open.
#[derive(Debug)]
pub struct Commissioning {
    line: Line,
    manner: Manner,
    monitor: Monitor,
}

impl Commissioning {
    /// Opens `port`.
    pub async fn open(port: &SerialPort, manner: Manner) -> Result<Self, Failure> {
        Ok(Self { line: Line::open(port, Lease::new(0, || true)).await?, manner, monitor: Monitor::default() })
    }

    fn split(&mut self) -> (&mut Line, Call<'_>) {
        (&mut self.line, Call { manner: &self.manner, monitor: &self.monitor })
    }

    /// The device that answers to `locator`.
    pub async fn find(&mut self, locator: &Locator) -> Result<Identity, Failure> {
        let (line, call) = self.split();
        line.identify(call, locator).await
    }

    /// How many replies have been garbled, as they are when two devices have one address.
    pub fn garbled(&self) -> u64 {
        self.monitor.counts()[tandem_actor::Counter::BadFrames as usize]
    }

    /// Reads all of that.
    pub async fn describe(&mut self, identity: Identity) -> Result<Description, Failure> {
        let (line, call) = self.split();
        let mut read = async |command| line.read(call, &identity, command).await;
        let Reply { status, data, .. } = read(command::READ_VARIABLES).await?;
        Ok(Description {
            identity,
            status,
            current: float(&data, 0),
            variables: (0..4).map_while(|index| Variable::parse(&data, index)).collect(),
            message: read(command::READ_MESSAGE).await?.data.get(..24).map(unpack),
            label: Label::parse(&read(command::READ_LABEL).await?.data),
            limits: Limits::parse(&read(command::READ_LIMITS).await?.data),
            range: Range::parse(&read(command::READ_RANGE).await?.data),
            assembly: number(&read(command::READ_ASSEMBLY).await?.data, 0),
        })
    }

    /// Sends any `command` with up to 255 bytes, once. Gives the response code, the status and the data of the reply.
    pub async fn send(&mut self, device: &Identity, command: u8, data: Vec<u8>) -> Result<(u8, u8, Vec<u8>), Failure> {
        if data.len() > u8::MAX.into() {
            return Err(Failure::Unsent("a request has up to 255 bytes".into()));
        }
        let (line, call) = self.split();
        match line.tell(call, device, command, data).await? {
            Reply { code: code @ 1.., data, .. } if data.is_empty() => Err(Failure::Refused { code }),
            Reply { code, status, data } => Ok((code, status, data)),
        }
    }

    /// Gives `device` another polling address. At any but 0, its current no longer follows its value.
    pub async fn set_address(&mut self, device: &Identity, address: u8) -> Result<(), Failure> {
        self.send(device, command::WRITE_ADDRESS, vec![address]).await.map(drop)
    }

    /// Gives it another tag, descriptor and date.
    pub async fn set_label(&mut self, device: &Identity, label: &Label) -> Result<(), Failure> {
        let unfit = || unfit("a tag has up to 8 and a descriptor up to 16");
        self.send(device, command::WRITE_LABEL, label.encode().ok_or_else(unfit)?).await.map(drop)
    }

    /// Gives it another message.
    pub async fn set_message(&mut self, device: &Identity, message: &str) -> Result<(), Failure> {
        let data = packed(message, MESSAGE_LENGTH).ok_or_else(|| unfit("a message has up to 32"))?;
        self.send(device, command::WRITE_MESSAGE, data).await.map(drop)
    }
}

fn unfit(limit: &str) -> Failure {
    Failure::Unsent(format!("{limit} letters, digits and common signs"))
}
