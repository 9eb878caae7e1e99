// Comments such as `// lockstep:post-deploy`. They are read from the text, so they work in every format, and a command
// that loads no file can still see them. A string on a line of its own counts too, since a compiler may drop a comment.

const DIRECTIVE =
  /(?:\/\/|\*|--|#|^[ \t]*(['"]))[ \t]*lockstep:[ \t]*(post[-_ ]?deploy(?:ment)?|needs)(?![\w-]):?(.*)/im;
const NEAR_MISS = /lockstep(?::[ \t]*(?:post|need\b|needs\b|[\w-]*deploy)|[ _-]post[-_ ]?deploy)[\w-]*/i;
const LIST_OF_NAMES = /^\s*([^\s,*]+(?:\s*,\s*[^\s,*]+)*)/;

export interface Directives {
  /** It waits until the rollout is over. */
  isPostDeploy?: boolean;
  /** The migrations that must be applied before it, as the file spells them. */
  needs?: string[];
  /** One of these is a comment, and no string. */
  hasDirectiveComment?: boolean;
  /** What looks like one of these, and is none. */
  unclearDirective?: string;
}

export function directivesIn(lines: string[]): Directives {
  const directives: Directives = {};
  for (const line of lines) {
    const [, quote, word, rest = ''] = DIRECTIVE.exec(line) ?? [];
    const unclear = word ? undefined : NEAR_MISS.exec(line)?.[0];
    if (unclear) directives.unclearDirective = unclear;
    if (word && !quote) directives.hasDirectiveComment = true;
    if (word?.toLowerCase() === 'needs') {
      // With no name it gives an empty one, which no migration has, so that the mistake is reported.
      const names = (LIST_OF_NAMES.exec(rest)?.[1] ?? '').split(/\s*,\s*/);
      (directives.needs ??= []).push(...names.map((name) => name.replace(/^['"`]|['"`.;]+$/g, '')));
    } else if (word) directives.isPostDeploy = true;
  }
  return directives;
}
