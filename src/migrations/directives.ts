// Comments such as `// lockstep:post-deploy`. They are read from the text, so they work in every format, and a command
// that loads no file can still see them.

const DIRECTIVE = /(?:\/\/|\*|--|#)[ \t]*lockstep:[ \t]*(post[-_ ]?deploy(?:ment)?|needs)\b:?(.*)/gi;
const LIST_OF_NAMES = /^\s*([^\s,*]+(?:\s*,\s*[^\s,*]+)*)/;

export interface Directives {
  /** It waits until the rollout is over. */
  isPostDeploy?: boolean;
  /** The migrations that must be applied before it, as the file spells them. */
  needs?: string[];
}

export function directivesIn(text: string): Directives {
  const directives: Directives = {};
  for (const [, word, rest] of text.matchAll(DIRECTIVE)) {
    if (word!.toLowerCase() !== 'needs') {
      directives.isPostDeploy = true;
      continue;
    }
    // With no name it gives an empty one, which no migration has, so that the mistake is reported.
    const names = (LIST_OF_NAMES.exec(rest!)?.[1] ?? '').split(/\s*,\s*/);
    (directives.needs ??= []).push(...names.map((name) => name.replace(/^['"`]|['"`.;]+$/g, '')));
  }
  return directives;
}
