//! An address of this node that the other nodes of a step can reach.
//!
//! Slurm's name for a node need not be a host name: `NodeAddr` and `NodeHostname` in slurm.conf say how it is reached.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, TcpListener, ToSocketAddrs, UdpSocket};
use std::process::{Command, Stdio};

/// Falls back on loopback if the step was launched from there, and else gives none.
pub(crate) fn reachable_address(node: &str) -> Option<IpAddr> {
    let launcher: Option<IpAddr> = super::variable("LAUNCH_NODE_IPADDR").and_then(|text| text.parse().ok());
    let on_loopback = || launcher.filter(IpAddr::is_loopback);
    own_address_called(node)
        .or_else(|| interface_towards(launcher?))
        .or_else(|| own_address_called(&sysinfo::System::host_name()?))
        .or_else(on_loopback)
        .or_else(|| own_address_called(&configured_address(node)?))
}

/// Many systems give their own name a loopback address, which no other node can use.
fn own_address_called(name: &str) -> Option<IpAddr> {
    let addresses = (name, 0).to_socket_addrs().ok()?;
    addresses.map(|address| address.ip()).find(|&ip| !ip.is_loopback() && TcpListener::bind((ip, 0)).is_ok())
}

/// Connecting a datagram socket chooses a route, and sends nothing.
fn interface_towards(peer: IpAddr) -> Option<IpAddr> {
    let any: IpAddr = if peer.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
    let socket = UdpSocket::bind((any, 0)).ok()?;
    socket.connect((peer, 9)).ok()?;
    Some(socket.local_addr().ok()?.ip()).filter(|ip| !ip.is_loopback())
}

/// The node's `NodeAddr`. It is asked for last, since every worker would ask the controller.
fn configured_address(node: &str) -> Option<String> {
    let mut scontrol = Command::new("scontrol");
    let output = scontrol.args(["show", "node", node]).stdin(Stdio::null()).stderr(Stdio::null()).output().ok()?;
    let text = String::from_utf8(output.stdout).ok()?;
    text.split_whitespace().find_map(|word| word.strip_prefix("NodeAddr=")).map(String::from)
}
