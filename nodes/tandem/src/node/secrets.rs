//! The node's secrets folder. A file that is replaced is taken up within a second, unless it is unusable.

use std::{
    collections::BTreeMap,
    fs::File,
    io::Read,
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
    sync::{Arc, Mutex, Weak},
    time::{Duration, SystemTime},
};

use tandem_actor::Secret;
use tandem_config::{Exposure, NodeId, RouteProtocol, Site, TlsFiles, mail};
use tandem_dnp3::UpdateKey;
use tandem_points::Key;
use tandem_ports::{Credentials, Identity, Proof, Unusable};
use tokio::sync::watch;

use super::{Node, vital::lock};

/// The organisational unit in the certificate of a node.
pub(crate) const NODE_UNIT: &str = "node";
const MAX_FILE_BYTES: u64 = 256 << 10;
const ROUND: Duration = Duration::from_secs(1);
/// So long before a certificate expires, there is an alarm.
const NOTICE: Duration = Duration::from_hours(60 * 24);

/// Whether `identity` is that of some node of the site called `site`.
pub(super) fn is_node_of(identity: &Identity, site: &str) -> bool {
    identity.unit == NODE_UNIT && identity.organisation.eq_ignore_ascii_case(site)
}

/// Reads a file that only its owner may change and, if it `is_private`, only its owner and its group may read.
pub(crate) fn read_secret(path: &Path, is_private: bool) -> Result<String, String> {
    let (shown, mut content) = (path.display(), Vec::new());
    let unreadable = |error| format!("cannot read {shown}: {error}");
    let metadata = path.metadata().map_err(unreadable)?;
    if !metadata.is_file() || metadata.len() > MAX_FILE_BYTES {
        return Err(format!("{shown} is no plain file of at most {} kB", MAX_FILE_BYTES >> 10));
    }
    if metadata.permissions().mode() & if is_private { 0o027 } else { 0o022 } != 0 {
        return Err(format!("other users have access to {shown}; run `chmod 600 {shown}`"));
    }
    File::open(path).and_then(|file| file.take(MAX_FILE_BYTES).read_to_end(&mut content)).map_err(unreadable)?;
    Ok(ascii_lines(&content))
}

/// Keys and certificates are ASCII. Without its other bytes and its indentation, a file is the same from any editor.
pub(crate) fn ascii_lines(content: &[u8]) -> String {
    let text: String = content.iter().filter(|byte| (1..128).contains(*byte)).map(|&byte| char::from(byte)).collect();
    text.split(['\r', '\n']).map(str::trim).filter(|line| !line.is_empty()).flat_map(|line| [line, "\n"]).collect()
}

/// What was last read of one secret.
struct Kept<T> {
    current: watch::Sender<Result<Arc<T>, String>>,
    /// Of the content that is in use.
    checksum: Option<Key>,
    /// What is wrong with the files as they are now.
    fault: Option<String>,
}

impl<T> Default for Kept<T> {
    fn default() -> Self {
        Self { current: watch::Sender::new(Err(String::new())), checksum: None, fault: None }
    }
}

impl<T> Kept<T> {
    /// What `vet` objects to is used only for want of anything better.
    fn refresh<const N: usize>(
        &mut self,
        files: [(PathBuf, bool); N],
        parse: impl FnOnce([String; N]) -> Result<T, String>,
        vet: impl FnOnce(&T) -> Result<(), String>,
    ) {
        let contents = files.each_ref().map(|(path, is_private)| read_secret(path, *is_private));
        let checksum = Some(Key::of(contents.iter().flatten().flat_map(|text| text.bytes())));
        let parsed = match contents.iter().find_map(|content| content.as_ref().err()) {
            Some(reason) => Err(reason.clone()),
            None if checksum == self.checksum => return self.fault = None,
            None => parse(contents.map(Result::unwrap_or_default)),
        };
        self.fault = parsed.as_ref().map_err(String::clone).and_then(vet).err();
        if self.fault.is_none() {
            if self.checksum.is_some() {
                tracing::info!("{} has been read anew", files[0].0.display());
            }
            self.checksum = checksum;
        }
        if self.fault.is_none() || self.current.borrow().is_err() {
            self.current.send_replace(parsed.map(Arc::new)).ok();
        }
    }
}

pub(crate) struct Secrets {
    folder: PathBuf,
    site: String,
    node: String,
    credentials: Mutex<BTreeMap<TlsFiles, Kept<Credentials>>>,
    update_keys: Mutex<BTreeMap<String, Kept<UpdateKey>>>,
    texts: Mutex<BTreeMap<String, Kept<String>>>,
    /// What each other node has shown on each of its open connections.
    callers: Mutex<Vec<(Key, Weak<Proof>)>>,
}

/// The files that one node needs for one version of a site.
struct Needs<'a> {
    tls: Vec<TlsFiles>,
    update_keys: Vec<&'a str>,
    /// Each with whether it is private.
    texts: Vec<(&'a str, bool)>,
}

impl<'a> Needs<'a> {
    fn of(site: &'a Site, here: NodeId) -> Self {
        let of_ports = site
            .ports()
            .filter(|(_, nodes)| nodes.contains(&here))
            .filter_map(|(port, _)| port.protection.tls.as_ref());
        let mut tls: Vec<_> = of_ports
            .map(|tls| tls.files.clone())
            .chain((site.exposure == Exposure::Tls).then(TlsFiles::of_site))
            .collect();
        let of_devices = site.devices.iter().map(|device| (device.authentication(), &device.nodes));
        let all = of_devices.chain(site.routes.iter().map(|route| (route.authentication(), &route.nodes)));
        let mut update_keys: Vec<_> =
            all.filter(|(_, nodes)| nodes.contains(&here)).filter_map(|(it, _)| Some(&*it?.update_key)).collect();
        tls.sort();
        tls.dedup();
        update_keys.sort_unstable();
        update_keys.dedup();
        let routes = site.routes.iter().filter(|route| route.nodes.contains(&here));
        let mailers = routes.filter_map(|it| if let RouteProtocol::Mail(it) = &it.protocol { Some(it) } else { None });
        Self { tls, update_keys, texts: mailers.flat_map(mail::Settings::secrets).collect() }
    }
}

impl Secrets {
    /// Those of `node`, whose site's TOML file is at `settings`.
    pub(crate) fn new(settings: &Path, site: &Site, node: &tandem_config::Node) -> Self {
        Self {
            folder: settings.with_file_name("").join(&node.secrets),
            site: site.name.clone(),
            node: node.name.clone(),
            credentials: Mutex::default(),
            update_keys: Mutex::default(),
            texts: Mutex::default(),
            callers: Mutex::default(),
        }
    }

    /// What the bus and the API go by, if the site has TLS.
    ///
    /// A node that the others would turn away must not start: it would take them for dead.
    pub(crate) fn of_site(&self, site: &Site) -> Result<Option<Secret<Credentials>>, String> {
        if site.exposure != Exposure::Tls {
            return Ok(None);
        }
        let (credentials, fault) = self.read_credentials(&TlsFiles::of_site());
        match fault.filter(|_| site.nodes.len() > 1 || credentials.get().is_err()) {
            Some(fault) => Err(format!("{fault}; `tandem certs` makes each node's files, and renews them")),
            None => Ok(Some(credentials)),
        }
    }

    pub(super) fn credentials(&self, files: &TlsFiles) -> Secret<Credentials> {
        self.read_credentials(files).0
    }

    pub(super) fn update_key(&self, name: &str) -> Secret<UpdateKey> {
        self.read_update_key(name).0
    }

    /// A password, or certificates for another's use.
    pub(super) fn text(&self, name: &str, is_private: bool) -> Secret<String> {
        self.read_text(name, is_private).0
    }

    fn read_text(&self, name: &str, is_private: bool) -> (Secret<String>, Option<String>) {
        let path = self.folder.join(name);
        let parse = |[text]: [String; 1]| match text.trim_end() {
            "" => Err(format!("{} is empty", path.display())),
            text => Ok(text.to_owned()),
        };
        let mut all = lock(&self.texts);
        let kept = all.entry(name.into()).or_default();
        kept.refresh([(path.clone(), is_private)], parse, |_| Ok(()));
        (Secret::new(kept.current.subscribe()), kept.fault.clone())
    }

    fn read_credentials(&self, files: &TlsFiles) -> (Secret<Credentials>, Option<String>) {
        let [own, authority] = [&files.certificate, &files.authority].map(|name| self.folder.join(name));
        let (is_of_site, unusable) =
            (*files == TlsFiles::of_site(), |path: &Path, why| format!("{} is unusable: {why}", path.display()));
        let parse = |[own_pem, authority_pem]: [String; 2]| match Credentials::from_pem(&own_pem, &authority_pem) {
            Ok(it)
                if is_of_site
                    && !(is_node_of(it.identity(), &self.site)
                        && it.identity().name.eq_ignore_ascii_case(&self.node)) =>
            {
                Err(unusable(
                    &own,
                    format!("it is that of {}, not of node {} of site {}", it.identity(), self.node, self.site),
                ))
            }
            Ok(credentials) => Ok(credentials),
            Err(Unusable::Certificate(why)) => Err(unusable(&own, why)),
            Err(Unusable::Authority(why)) => Err(unusable(&authority, why)),
        };
        let mut all = lock(&self.credentials);
        let kept = all.entry(files.clone()).or_default();
        let in_use = kept.current.borrow().clone().ok();
        let vet = |new: &Credentials| {
            if is_of_site { self.vet(new, in_use.as_deref()).map_err(|why| unusable(&own, why)) } else { Ok(()) }
        };
        kept.refresh([(own.clone(), true), (authority.clone(), false)], parse, vet);
        (Secret::new(kept.current.subscribe()), kept.fault.clone())
    }

    pub(super) fn note_caller(&self, node: Key, proof: &Arc<Proof>) {
        let mut callers = lock(&self.callers);
        callers.retain(|(_, proof)| proof.strong_count() > 0);
        callers.push((node, Arc::downgrade(proof)));
    }

    /// Checks that `new` would not part this node from the others, each of which might then run alone.
    fn vet(&self, new: &Credentials, in_use: Option<&Credentials>) -> Result<(), String> {
        new.check(&new.proof())?;
        let callers: Vec<_> =
            lock(&self.callers).iter().filter_map(|(node, proof)| Some((*node, proof.upgrade()?))).collect();
        let stays = |node| callers.iter().any(|(caller, proof)| *caller == node && new.check(proof).is_ok());
        let is_known = callers.is_empty() || in_use.is_none_or(|old| old.check(&new.proof()).is_ok());
        if is_known && callers.iter().all(|&(node, _)| stays(node)) {
            return Ok(());
        }
        Err("with these files, it and another node would not trust each other; replace an authority step by step"
            .into())
    }

    fn read_update_key(&self, name: &str) -> (Secret<UpdateKey>, Option<String>) {
        let path = self.folder.join(name);
        let parse = |[text]: [String; 1]| {
            UpdateKey::parse(&text).map_err(|why| format!("{} is unusable: {why}", path.display()))
        };
        let mut all = lock(&self.update_keys);
        let kept = all.entry(name.into()).or_default();
        kept.refresh([(path.clone(), true)], parse, |_| Ok(()));
        (Secret::new(kept.current.subscribe()), kept.fault.clone())
    }

    /// Reads all that node `here` needs for `site`. Gives what is wrong with it, and which certificates expire soon.
    pub(super) fn review(&self, site: &Site, here: NodeId) -> Review {
        let (Needs { tls, update_keys, texts }, mut review) = (Needs::of(site, here), Review::default());
        for files in tls {
            let (credentials, fault) = self.read_credentials(&files);
            let expiry =
                credentials.get().ok().map(|it| it.identity().expires).filter(|&it| it < SystemTime::now() + NOTICE);
            review.faults.extend(fault);
            review.expiring.extend(expiry.map(|time| (files.certificate, time)));
        }
        review.faults.extend(update_keys.into_iter().filter_map(|name| self.read_update_key(name).1));
        review.faults.extend(texts.into_iter().filter_map(|(name, is_private)| self.read_text(name, is_private).1));
        review
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Review {
    pub(super) faults: Vec<String>,
    /// The names of their files, and when.
    pub(super) expiring: Vec<(String, SystemTime)>,
}

impl Node {
    pub(super) fn watch_secrets(self: &Arc<Self>) {
        loop {
            let plan = self.plan();
            let review = self.secrets.review(&plan.site, plan.here_id());
            *lock(&self.secrets_review) = review;
            std::thread::sleep(ROUND);
        }
    }
}
