const SHOWN = 6;

/** No two runs stamp a row with the same time, so only whether it has been stamped is kept. */
const withoutClock = (row) => ('stamped_at' in row ? { ...row, stamped_at: row.stamped_at !== null } : row);

/** The schema, the rows and the sequences' positions, without the busy client's rows. */
async function takeSnapshot(engine, admin) {
  const { rows, ...rest } = await engine.read(admin);
  const own = rows.filter(({ row }) => !(row.id < 0));
  return { ...rest, rows: own.map(({ table, row }) => ({ table, row: withoutClock(row) })) };
}

/** Keeps the order of ids, but not the gaps between them. */
function withoutGaps(rows) {
  const rankOf = ({ table, row }) => rows.filter((other) => other.table === table && other.row.id <= row.id).length;
  // One shape writes the id of an earlier row into a text.
  const inText = ({ table, row }) =>
    row.what.replace(/(?<=^after )\d+$/, (id) => rankOf({ table, row: { id: Number(id) } }));
  return rows
    .filter(({ row }) => !row.step?.endsWith(' id'))
    .map((entry) => (entry.row.what ? { ...entry, row: { ...entry.row, what: inText(entry) } } : entry))
    .map((entry) => ('id' in entry.row ? { ...entry, row: { ...entry.row, id: rankOf(entry) } } : entry));
}

function linesOf({ schema, counters, rows }, { ignoresCounters, ignoresGaps }) {
  return [
    ...schema,
    ...(ignoresGaps ? withoutGaps(rows) : rows).map(({ table, row }) => `${table} ${JSON.stringify(row)}`),
    ...(ignoresCounters || ignoresGaps ? [] : counters),
  ];
}

/** The first lines that only one of two snapshots has. Empty if they are the same. */
function differences(expected, actual, leniency = {}) {
  const balance = new Map();
  for (const line of linesOf(expected, leniency)) balance.set(line, (balance.get(line) ?? 0) - 1);
  for (const line of linesOf(actual, leniency)) balance.set(line, (balance.get(line) ?? 0) + 1);
  const side = (sign, mark) =>
    [...balance]
      .filter(([, count]) => Math.sign(count) === sign)
      .map(([line]) => `${mark} ${line}`)
      .sort()
      .slice(0, SHOWN);
  return [...side(-1, 'missing:'), ...side(1, 'extra:  ')];
}

module.exports = { differences, takeSnapshot, withoutClock };
