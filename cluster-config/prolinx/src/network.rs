//! `WATTCP.CFG`, which has the gateway's own addresses.

use std::net::Ipv4Addr;

use crate::{Folder, findings::Findings};

const FILE: &str = "WATTCP.CFG";

/// Says what the host's network must be like for the master to find it.
pub(crate) fn note(folder: Folder<'_>, findings: &mut Findings) {
    let text = match folder.read(FILE).map(|file| file.map(|(_, text)| addresses(&text))) {
        Ok(None) => return,
        Ok(Some(addresses)) if addresses.is_empty() => format!("{FILE} has no address that can be read."),
        Ok(Some(addresses)) => format!(
            "{FILE} has {}. Tandem leaves the host's network alone, so give the host those, or tell the master the new \
             address.",
            addresses.join(", ")
        ),
        Err(flaw) => format!("{FILE} was not read: {flaw}."),
    };
    findings.note(None, text);
}

/// The last sound line of each key, but every route.
fn addresses(text: &str) -> Vec<String> {
    const MAX_ROUTES: usize = 12;
    let values_of = |wanted: &'static str| {
        text.lines().filter_map(move |line| {
            let (key, value) = line.split('#').next()?.trim().split_once(|c: char| c == '=' || c.is_whitespace())?;
            let parts = value.trim().trim_start_matches('=').split(',').map(|part| part.trim().parse().ok());
            let parts: Vec<Ipv4Addr> = parts.collect::<Option<_>>().filter(|_| key.eq_ignore_ascii_case(wanted))?;
            match parts[..] {
                [address] => Some(format!("`{wanted}` {address}")),
                [address, network, mask] => Some(format!("`{wanted}` {address} for {network}/{mask}")),
                _ => None,
            }
        })
    };
    let own = ["my_ip", "netmask"].into_iter().filter_map(|key| values_of(key).next_back());
    own.chain(values_of("gateway").take(MAX_ROUTES)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_forms_are_read_and_the_rest_is_passed_over() {
        let text = "# my_ip=192.0.2.1\nMY_IP = 192.0.2.9 # ours\nnetmask=255.255.255\nhostname=x\n\
                    gateway=192.0.2.254\ngateway 192.0.2.253,198.51.100.0,255.255.255.0";
        let expected =
            ["`my_ip` 192.0.2.9", "`gateway` 192.0.2.254", "`gateway` 192.0.2.253 for 198.51.100.0/255.255.255.0"];
        assert_eq!(addresses(text), expected);
    }
}
