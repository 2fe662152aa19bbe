# packaging/build runs nfpm in a copy of this folder, with the binary added.
name: sib9timed
arch: ${ARCH}
version: ${VERSION}
version_schema: none
section: net
maintainer: The sib9timed project
umask: 0o022
description: |
  Time from 5G SIB9, and an NTP server
  Takes UTC from a cell's broadcast through a modem, disciplines the system
  clock, serves NTP to the LAN, and delivers public warnings.
overrides:
  deb: &systemd
    depends: [systemd]
    scripts: { postinstall: scripts/postinstall, preremove: scripts/preremove, postremove: scripts/postremove }
    contents:
      - &binary { src: sib9timed, dst: /usr/bin/sib9timed }
      - &config { src: sib9timed.toml, dst: /etc/sib9timed/sib9timed.toml, type: config|noreplace }
      - { src: systemd/sib9timed*, dst: /usr/lib/systemd/system/ }
      - { src: systemd/50-sib9timed.list, dst: /usr/lib/systemd/ntp-units.d/ }
      - { src: systemd/sysusers.conf, dst: /usr/lib/sysusers.d/sib9timed.conf }
      - { src: 70-sib9timed.rules, dst: /usr/lib/udev/rules.d/ }
      - { src: sib9timed.8, dst: /usr/share/man/man8/ }
      - { src: systemd/q*.conf, dst: /usr/share/sib9timed/ }
      - { src: alerts.yml, dst: /usr/share/sib9timed/ }
      - &port { src: 77-sib9timed-at-port.rules, dst: /usr/share/sib9timed/ }
      - { src: docs/*.md, dst: /usr/share/doc/sib9timed/ }
  rpm: *systemd
  ipk:
    scripts: { postinstall: openwrt/postinst, preremove: openwrt/prerm }
    contents:
      - *binary
      - *config
      - *port
      - { src: openwrt/sib9timed.init, dst: /etc/init.d/sib9timed }
