import { shorten } from '../../base/errors';
import { count, formatDuration, listSome } from '../../log/log';
import { type Finding, grouped, rankOf } from './findings/findings';
import { describeLocks, tally, type Verdict } from './verdicts';

// A comment on GitHub takes 65,536 characters. The rest is for the line that says what is left out.
const MOST_BYTES = 64_000;
const MOST_ROWS = 60;
const MOST_SQL = 4000;
const SPELLED_OUT = 3;

export type Result = 'passed' | 'failed' | 'not finished';

/** The result first, then the findings, the gravest first, and as much SQL as there is room for. */
export function markdownReport(result: Result, verdicts: Verdict[]): string {
  const rank = ({ state, findings }: Verdict): number =>
    state === 'failed' ? -1 : Math.min(4, ...findings.map(rankOf));
  const gravestFirst = verdicts.toSorted((a, b) => rank(a) - rank(b));
  const head = [
    `## Migration rehearsal: ${result}`,
    `${tally(verdicts)}.`,
    table(verdicts, gravestFirst.slice(0, MOST_ROWS)),
  ];

  let room = MOST_BYTES - Buffer.byteLength(head.join('\n\n'));
  const fits = (block: string): boolean => {
    const size = Buffer.byteLength(block) + 2;
    return size <= room && (room -= size) >= 0;
  };
  const wanted = [...gravestFirst.map(findingsOf), ...gravestFirst.map(sqlOf)].filter(Boolean);
  const shown = wanted.filter(fits);
  const rest = wanted.length - shown.length;
  const blocks = [
    ...head,
    ...shown,
    rest ? `There was no room for ${count(rest, 'more section')}. The log has them all.` : '',
  ];
  return `${blocks.filter(Boolean).join('\n\n')}\n`;
}

function table(verdicts: Verdict[], chosen: Verdict[]): string {
  const rows = verdicts
    .filter((verdict) => chosen.includes(verdict))
    .map((verdict) => {
      const { name, state, trial } = verdict;
      const rules = grouped(verdict.findings).map(
        ([{ rule, severity, accepted }]) => `${rule} (${accepted ? 'accepted' : severity})`,
      );
      const result =
        [...(state === 'failed' || state === 'not judged' ? [state] : []), ...new Set(rules)].join(', ') || 'clean';
      const cells = [
        name,
        trial ? formatDuration(trial.durationMs) : '',
        trial ? listSome(describeLocks(trial)) : '',
        result,
      ];
      return `| ${cells.map((cell) => plain(cell.slice(0, 150))).join(' | ')} |`;
    });
  const more = verdicts.length > rows.length ? [`| and ${verdicts.length - rows.length} more | | | |`] : [];
  return rows.length
    ? ['| Migration | Time | Locks | Findings |', '| --- | --- | --- | --- |', ...rows, ...more].join('\n')
    : '';
}

function findingsOf({ name, trial, findings }: Verdict): string {
  const blocks = [plain(shorten(trial?.failure ?? '', 1000)), grouped(findings).map(item).join('\n')].filter(Boolean);
  return blocks.length ? [`### ${plain(name)}`, ...blocks].join('\n\n') : '';
}

function item(group: [Finding, ...Finding[]]): string {
  const [{ rule, severity, accepted }] = group;
  const [first, others] = [group.slice(0, SPELLED_OUT), group.slice(SPELLED_OUT)];
  const lines = [
    ...first.map(({ message }) => shorten(message, 600)),
    ...(others.length ? [`The same goes for ${listSome(others.map(({ object }) => object))}.`] : []),
    ...(accepted ? [] : new Set(first.map(({ remedy }) => `What to do: ${remedy}`))),
  ];
  const title = accepted ? `${rule} (accepted)` : `**${rule}** (${severity})`;
  return [`- ${title}`, ...lines.map((line) => `  - ${plain(line)}`)].join('\n');
}

function sqlOf({ name, trial }: Verdict): string {
  if (!trial) return '';
  const sql = [['-- up', ...trial.upSql], ...(trial.undoSql.length ? [['-- undo', ...trial.undoSql]] : [])]
    .map((lines) => shorten(lines.join('\n'), MOST_SQL))
    .join('\n\n');
  // Longer than any run of backticks in the SQL, which could otherwise end the block.
  const fence = '`'.repeat((sql.match(/`{3,}/g) ?? []).reduce((longest, run) => Math.max(longest, run.length + 1), 3));
  const title = name.replace(/[&<>]/g, (character) => `&#${character.charCodeAt(0)};`).replace(/\s/g, ' ');
  return `<details><summary>The SQL of ${title}</summary>\n\n${fence}sql\n${sql}\n${fence}\n\n</details>`;
}

/** Names and messages are the user's text, not Markdown. An underscore inside a word is safe. */
function plain(text: string): string {
  return text.replace(/[\\`*[\]<>|&~$]|(?<![a-z\d])_|_(?![a-z\d])/gi, '\\$&').replace(/\s+/g, ' ');
}
