# packaging/build runs nfpm in a copy of this folder, with the binary added.
name: sib9timed
arch: ${ARCH}
version: ${VERSION}
version_schema: none
section: net
priority: optional
maintainer: The sib9timed project <maintainers@sib9timed.invalid>
umask: 0o022
description: |
  Time from 5G SIB9, and an NTP server
  Takes UTC from a cell's broadcast through a modem, disciplines the system
  clock, serves NTP to the LAN, and delivers public warnings.
overrides:
  deb:
    depends: [systemd, init-system-helpers (>= 1.54)]
    scripts: &scripts { postinstall: scripts/postinstall, preremove: scripts/preremove, postremove: scripts/postremove }
    contents: &contents
      - &binary { src: sib9timed, dst: /usr/bin/sib9timed }
      - &config { src: sib9timed.toml, dst: /etc/sib9timed/sib9timed.toml, type: config|noreplace }
      - { src: systemd/sib9timed*, dst: /usr/lib/systemd/system/ }
      - { src: systemd/50-sib9timed.list, dst: /usr/lib/systemd/ntp-units.d/ }
      - { src: systemd/sysusers.conf, dst: /usr/lib/sysusers.d/sib9timed.conf }
      - { src: 70-sib9timed.rules, dst: /usr/lib/udev/rules.d/ }
      - { src: sib9timed.8.gz, dst: /usr/share/man/man8/ }
      - { src: systemd/q*.conf, dst: /usr/share/sib9timed/ }
      - { src: ptp/*, dst: /usr/share/sib9timed/ptp/ }
      - { src: alerts.yml, dst: /usr/share/sib9timed/ }
      - &port { src: 77-mm-sib9timed.rules, dst: /usr/share/sib9timed/ }
      - { src: docs/*.md, dst: /usr/share/doc/sib9timed/ }
      - &notices { src: copyright, dst: /usr/share/doc/sib9timed/ }
      - &apache { src: apache-2.0.txt, dst: /usr/share/doc/sib9timed/ }
      - { src: changelog.gz, dst: /usr/share/doc/sib9timed/ }
      - { src: scripts/timesyncd, dst: /usr/lib/sib9timed/ }
      - { src: 50-sib9timed.rules, dst: /usr/share/polkit-1/rules.d/ }
      - { src: 50-sib9timed.pkla, dst: /var/lib/polkit-1/localauthority/10-vendor.d/ }
  rpm: { depends: [systemd], scripts: *scripts, contents: *contents }
  ipk:
    scripts: { postinstall: openwrt/postinst, preremove: openwrt/prerm }
    contents:
      - *binary
      - *config
      - *port
      - *notices
      - *apache
      - { src: openwrt/take-clock, dst: /etc/uci-defaults/90-sib9timed }
      - { src: openwrt/sib9timed.init, dst: /etc/init.d/sib9timed }
