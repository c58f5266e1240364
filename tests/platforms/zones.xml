<?xml version='1.0'?>
<!DOCTYPE platform SYSTEM "https://simgrid.org/simgrid.dtd">
<platform version="4.1">
  <zone id="world" routing="Floyd">
    <cluster id="east" prefix="e" suffix="" radical="0-2,7" speed="2Gf" core="2" bw="1Gbps" lat="20us" bb_bw="200MBps" bb_lat="1ms"/>
    <cluster id="west" prefix="w" suffix="" radical="0-2" speed="1Gf" bw="50MiBps" lat="10us" sharing_policy="SHARED"/>
    <zone id="middle" routing="Floyd">
      <host id="m0" speed="1Gf,500Mf" pstate="1">
        <prop id="wattage_per_state" value="100:120:200, 90:100:150"/>
        <prop id="wattage_off" value="10"/>
      </host>
      <host id="m1" speed="1Gf"/>
      <router id="hub"/>
      <link id="a" bandwidth="30MBps" latency="1ms" sharing_policy="SPLITDUPLEX"/>
      <link id="b" bandwidth="8MBps" latency="2ms"/>
      <route src="m0" dst="hub"><link_ctn id="a" direction="UP"/></route>
      <route src="m1" dst="hub"><link_ctn id="b"/></route>
    </zone>
    <link id="east-middle" bandwidth="60MBps" latency="5ms"/>
    <link id="middle-west" bandwidth="40MBps" latency="3ms"/>
    <zoneRoute src="east" dst="middle" gw_src="eeast_router" gw_dst="hub"><link_ctn id="east-middle"/></zoneRoute>
    <zoneRoute src="middle" dst="west" gw_src="hub" gw_dst="wwest_router"><link_ctn id="middle-west"/></zoneRoute>
  </zone>
</platform>
