import type { Fields, Log } from '../../log/log';
import { type Finding, grouped } from './finding';

const LEVELS = { error: 'error', warning: 'warn', note: 'info' } as const;

/**
 * Logs an event for each finding. The first event of a rule also lists the objects of the others, and a terminal shows
 * only that event.
 * @param about names the file or the table that all the findings are about.
 */
export function logFindings(log: Log, findings: Finding[], about: Fields): void {
  for (const group of grouped(findings)) {
    for (const [at, { rule, severity, object, message, remedy, accepted }] of group.entries()) {
      const place = at === 0 ? { objects: group.map((each) => each.object) } : { repeats: true };
      const fields = { rule, severity, ...about, object, ...place };
      if (accepted) log.info('finding.accepted', `Accepted: ${rule}: ${message}`, fields);
      else log[LEVELS[severity]]('finding', `${rule}: ${message}`, { ...fields, remedy });
    }
  }
}
