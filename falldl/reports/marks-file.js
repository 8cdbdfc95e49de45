// The table of marks, as `falldl prepare --events` reads it, and back again from what a spreadsheet made of it.

// An apostrophe keeps a spreadsheet from running a file's name as a formula.
function cell(text) {
  return `"${text.replace(/^[=+\-@]/, "'$&").replaceAll('"', '""')}"`;
}

function toTable(marks) {
  const rows = marks.map(({ file, time_s, label, score, time, subject, id }) =>
    [cell(file), time_s, label, score, time || "", cell(subject), `a${id}`].join(","),
  );
  return ["\ufefffile,time_s,label,score,time,subject,alarm_id", ...rows, ""].join("\r\n");
}

function fromTable(text) {
  const lines = text.replace(/^\ufeff/, "").split(/\r\n?|\n/);
  const first = lines.findIndex((line) => /label/i.test(line) && /time_s/i.test(line));
  if (first < 0) return null;
  const separator = lines[first].match(/[,;\t]/)?.[0] ?? ",";
  const pattern = new RegExp(`(?:^|${separator})(?:"((?:[^"]|"")*)"|([^${separator}]*))`, "g");
  const split = (line) => [...line.matchAll(pattern)].map(([, quoted, bare]) => quoted?.replaceAll('""', '"') ?? bare);
  const header = split(lines[first]).map((name) => name.trim().toLowerCase());
  const rows = lines.slice(first + 1).map(split).filter((cells) => cells.some((one) => one.trim()));
  return rows.map((cells) => Object.fromEntries(header.map((name, place) => [name, (cells[place] ?? "").trim()])));
}

/** Finds a row's alarms by their content. Without that, one whose time fits and whose path ends the most like it. */
function alarmsOf(row, alarms) {
  const same = Object.keys(alarms).filter((anchor) => `a${alarms[anchor].id}` === row.alarm_id);
  if (same.length) return same;
  const backwards = (path) => path.replace(/^'(?=[=+\-@])/, "").split(/[\\/]/).reverse();
  const parts = backwards(row.file ?? "");
  const likeness = (anchor) => [...backwards(alarms[anchor].file), null].findIndex((part, at) => part !== parts[at]);
  const seconds = Number(row.time_s.replace(",", "."));
  const near = Object.keys(alarms).filter((anchor) => Math.abs(alarms[anchor].time_s - seconds) < 0.25);
  const most = Math.max(1, ...near.map(likeness));
  const best = near.filter((anchor) => likeness(anchor) === most);
  return best.length === 1 ? best : [];
}
