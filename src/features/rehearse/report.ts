import { shorten } from '../../base/errors';
import { formatDuration, listSome } from '../../log/log';
import { grouped, rankOf } from '../findings/finding';
import { listOf, markdownOf, plain, type Result } from '../findings/report';
import { describeLocks, tally, type Verdict } from './verdicts';

const MOST_ROWS = 60;
const MOST_SQL = 4000;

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
  return markdownOf(head, [...gravestFirst.map(findingsOf), ...gravestFirst.map(sqlOf)]);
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
  const blocks = [plain(shorten(trial?.failure ?? '', 1000)), listOf(findings)].filter(Boolean);
  return blocks.length ? [`### ${plain(name)}`, ...blocks].join('\n\n') : '';
}

function sqlOf({ name, trial }: Verdict): string {
  if (!trial) return '';
  const sql = [['-- up', ...trial.upSql], ...(trial.undoSql.length ? [['-- undo', ...trial.undoSql]] : [])]
    .map((lines) => shorten(lines.join('\n'), MOST_SQL))
    .join('\n\n');
  // The fence is longer than any run of backticks in the SQL, which could otherwise end the block.
  const fence = '`'.repeat((sql.match(/`{3,}/g) ?? []).reduce((longest, run) => Math.max(longest, run.length + 1), 3));
  const title = name.replace(/[&<>]/g, (character) => `&#${character.charCodeAt(0)};`).replace(/\s/g, ' ');
  return `<details><summary>The SQL of ${title}</summary>\n\n${fence}sql\n${sql}\n${fence}\n\n</details>`;
}
