import type { Run } from '../../context/run';
import { count } from '../../log/log';
import { tablesIn } from '../../schema/schema';
import { countBySeverity, type Finding, FindingsError, isFatal, rankOf } from '../findings/finding';
import { logFindings } from '../findings/log-findings';
import { listOf, markdownOf, plain, type Result, writeReport } from '../findings/report';
import { readAccepted, writeAccepted } from './compare/accepted';
import { entryOf, findingOf, type Mismatch } from './compare/mismatch';
import { withComparison } from './comparison';

/** The findings under each heading. A heading is a table's name, or the name of the file of accepted differences. */
type Sections = [string, Finding[]][];

export async function check(run: Run): Promise<void> {
  const { settings, log, outcome } = run;
  report(run, 'not finished', '', []);
  const { mismatches, tables } = await withComparison(run, settings.accept, (comparison) =>
    Promise.resolve({
      mismatches: comparison.mismatchesWith(comparison.built),
      tables: tablesIn(comparison.models).length,
    }),
  );
  if (settings.accept) accept(run, mismatches);

  const accepted = readAccepted(settings) ?? new Set();
  const open = mismatches.filter((each) => each.severity && !accepted.has(entryOf(each)));
  const sections: Sections = [...byTable(open), [settings.accepted, staleOf(accepted, mismatches)]];
  for (const [name, findings] of sections) {
    // Each is logged by itself. Of findings that are logged together, a terminal shows only the first of each rule in
    // full, and each of these has details of its own.
    for (const each of findings) logFindings(log, [each], name === settings.accepted ? {} : { table: name });
  }

  const findings = sections.flatMap(([, findings]) => findings);
  const passes = !findings.some((each) => isFatal(each, settings.failOn));
  const known = mismatches.filter((each) => accepted.has(entryOf(each))).length;
  outcome.headline = `Checked ${count(tables, 'table')}: ${countBySeverity(findings)}${known ? `; ${known} accepted` : ''}`;
  report(run, passes ? 'passed' : 'failed', `${outcome.headline}.`, sections);
  if (passes) return;
  throw new FindingsError(
    `${outcome.headline}.`,
    'Write the migration with "lockstep create NAME --from-models". To live with differences that are old, run "lockstep check --accept".',
  );
}

function accept({ settings, log }: Run, mismatches: Mismatch[]): void {
  const earlier = readAccepted(settings);
  writeAccepted(settings, mismatches.map(entryOf));
  for (const each of mismatches.filter((each) => each.severity === 'error' && !earlier?.has(entryOf(each)))) {
    const { rule, severity, object, message } = findingOf(each);
    log.warn('finding.accepted', `Accepted, though it breaks a query: ${message}`, {
      rule,
      severity,
      table: each.table,
      object,
    });
  }
  log.info('file.created', `Wrote ${count(mismatches.length, 'difference')} to ${settings.accepted}`, {
    path: settings.accepted,
  });
}

/** Groups the findings by table. Tables with errors come last, so that they do not scroll out of the terminal. */
function byTable(mismatches: Mismatch[]): Sections {
  const tables = [...new Set(mismatches.map(({ table }) => table))].sort();
  const sections: Sections = tables.map((name) => [
    name,
    mismatches.filter(({ table }) => table === name).map(findingOf),
  ]);
  return sections.sort(([, a], [, b]) => gravestOf(b) - gravestOf(a));
}

function gravestOf(findings: Finding[]): number {
  return Math.min(...findings.map(rankOf));
}

function staleOf(accepted: Set<string>, mismatches: Mismatch[]): Finding[] {
  const current = new Set(mismatches.map(entryOf));
  return [...accepted]
    .filter((entry) => !current.has(entry))
    .map((entry) => ({
      rule: 'no-longer-applies',
      severity: 'note',
      object: entry,
      message: `"${entry}" is accepted, but is no longer a difference.`,
      remedy: 'Delete that line, so that it hides nothing later.',
    }));
}

function report({ settings, secrets }: Run, result: Result, headline: string, sections: Sections): void {
  const gravestFirst = sections.filter(([, { length }]) => length).sort(([, a], [, b]) => gravestOf(a) - gravestOf(b));
  const blocks = gravestFirst.map(
    ([name, findings]) =>
      `### ${plain(name)}\n\n${listOf(
        findings.map((each) => secrets.redactFields(each)),
        Infinity,
      )}`,
  );
  writeReport(settings, () => markdownOf([`## Models and migrations: ${result}`, headline], blocks));
}
