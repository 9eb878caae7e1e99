import type { MigrationFile } from '../../../migrations/folder';
import { readText } from '../../../migrations/text';
import { labelOf, type SchemaObject } from '../../../schema/schema';
import type { Finding as FindingOf, Severity } from '../../findings/finding';

/** A finding has its rule's severity, unless it says that it is milder. */
export const SEVERITIES = {
  'merged-file-changed': 'error',
  'undo-fails': 'error',
  'undo-differs': 'error',
  'phase-order': 'error',
  'out-of-order': 'warning',
  'no-undo': 'warning',
  'data-loss': 'warning',
  'breaks-running-code': 'warning',
  'breaks-dependent': 'warning',
  'no-effect': 'warning',
  'table-rewrite': 'warning',
  'blocking-index': 'warning',
  'lock-held-over-writes': 'warning',
  'may-break-code': 'note',
  'brief-lock': 'note',
  'not-atomic': 'note',
} as const satisfies Record<string, Severity>;

export type Rule = keyof typeof SEVERITIES;

export interface Finding extends FindingOf<Rule> {
  /**
   * The change harms only the old release's code, as a dropped column does. Code that has stopped using the object
   * works both before and after the file, so the file can be run after the rollout.
   */
  breaksOnlyOldCode?: boolean;
}

/**
 * Marks a finding as one that harms only the old release's code. Callers pass false for a rename or an addition, since
 * the new code would fail until the file has run.
 */
export function ofOldCode(found: Finding, isSo = true): Finding {
  return isSo ? { ...found, breaksOnlyOldCode: true } : found;
}

export function finding(
  rule: Rule,
  object: string,
  message: string,
  remedy: string,
  severity: Severity = SEVERITIES[rule],
): Finding {
  return { rule, severity, object, message, remedy };
}

/** @param what continues a sentence that begins with the object's name, as in "was dropped". */
export function findingOn(object: SchemaObject, rule: Rule, what: string, remedy: string): Finding {
  return finding(rule, labelOf(object), `The ${labelOf(object)} ${what}.`, remedy);
}

/** The rules that a file accepts, in comments such as `// lockstep:accept table-rewrite, no-undo`, in any format. */
export function acceptedRules({ path, downPath }: MigrationFile): string[] {
  const text = [path, downPath].map((file) => (file ? readText(file).content : '')).join('\n');
  const lists = [...text.matchAll(/(?:\/\/|\/?\*|--|#) *lockstep:accept +([a-z-]+(?: *, *[a-z-]+)*)/g)];
  return lists.flatMap(([, list]) => list!.split(/ *, */));
}
