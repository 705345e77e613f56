<?xml version="1.0" encoding="UTF-8"?>
<!--
  A Fast DDS profile for whatever publishes raw images: see "Raw images" in docs/troubleshooting.md.
  It only adds a shared-memory segment. The network is set up as it would be without it.
-->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <transport_descriptors>
    <transport_descriptor>
      <transport_id>room_for_images</transport_id>
      <type>SHM</type>
      <segment_size>16777216</segment_size>
    </transport_descriptor>
  </transport_descriptors>
  <participant profile_name="image_publisher" is_default_profile="true">
    <rtps>
      <userTransports>
        <transport_id>room_for_images</transport_id>
      </userTransports>
    </rtps>
  </participant>
</profiles>
