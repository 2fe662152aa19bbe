# Debian's time daemons all conflict with whatever provides time-daemon. The main package
# cannot, or it could neither feed chrony nor give the clock back to systemd-timesyncd.
name: sib9timed-time-daemon
arch: all
version: ${VERSION}
version_schema: none
section: net
priority: optional
maintainer: The sib9timed project <maintainers@sib9timed.invalid>
umask: 0o022
description: |
  make sib9timed the only time daemon
  This empty package satisfies dependencies on time-daemon, and removes
  any other.
depends: [sib9timed]
provides: [time-daemon]
conflicts: [time-daemon]
replaces: [time-daemon]
contents:
  - { src: copyright, dst: /usr/share/doc/sib9timed-time-daemon/ }
  - { src: changelog.gz, dst: /usr/share/doc/sib9timed-time-daemon/ }
