#!/bin/sh
# Writes Mosquitto's password file, named by the argument, for the accounts of surefix.acl.
set -eu
umask 077
rm -f "$1"
printf 'surefix:%s\nreader:%s\n' "${MQTT_PASSWORD:?}" "${MQTT_READER_PASSWORD:?}" > "$1"
mosquitto_passwd -U "$1"
