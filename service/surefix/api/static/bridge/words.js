// The verdict's reason and the alarms, for a watch officer. The engineer's view has the details.

import { bound, plain, words } from "../format.js";

const ALARMS = {
  spoofing: "The satellite signals may be false. Check the position by other means.",
  jamming: "The satellite signals are being disturbed.",
  late_data: "The position arrives too late to steer by.",
  system_fault: "One satellite system disagrees with the others.",
  base_position: "The shore station is not where it says it is.",
  no_data: "The receiver sends nothing.",
  no_position: "There are too few satellites for a position.",
  no_corrections: "Corrections are lost, so the position is less exact.",
  backup_base: "Corrections come from a backup station.",
  no_heading: "The two antennas give no heading.",
  model_error: "The satellite signals contradict each other.",
  protection_level: "The position may be further off than the limit allows.",
};

export const alarmDetail = (alarm) =>
  alarm.active ? (ALARMS[alarm.code] ?? alarm.message) : "The cause has ended.";

export function plainReason({ integrity, notices, position }) {
  const { state, hpl_m: levelM, alert_limit_m: limitM, reason } = integrity;
  if (state === "safe") return `The position is right to within ${bound(levelM)}.`;
  const cause = notices.find(({ code, message }) => message === reason && code in ALARMS);
  if (cause) return ALARMS[cause.code];
  if (!position) return "There is no position.";
  if (integrity.model_error) return ALARMS.model_error;
  if (levelM > limitM) return `The position may be ${bound(levelM)} off. The limit is ${plain(limitM)} m.`;
  return reason ? `${words(reason)}.` : "";
}
