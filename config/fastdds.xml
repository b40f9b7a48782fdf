<?xml version="1.0" encoding="UTF-8"?>
<!-- Fast DDS settings for the loop's nodes, so that a restarted one is soon back in the loop. -->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <participant profile_name="qec_ros" is_default_profile="true">
    <rtps>
      <!--
        Receive by UDP, also from this machine. With shared memory, a writer can keep sending to the
        queue of a reader that was killed. Its successor then matches, and never gets a message.
      -->
      <defaultUnicastLocatorList>
        <locator><udpv4/></locator>
      </defaultUnicastLocatorList>
      <!-- A new node learns of another only at that one's next announcement: by default, in 3 s. -->
      <builtin>
        <discovery_config>
          <leaseAnnouncement><sec>1</sec></leaseAnnouncement>
        </discovery_config>
      </builtin>
    </rtps>
  </participant>
</profiles>
