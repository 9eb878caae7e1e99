import { setFlagsFromString } from 'node:v8';

/** A flag holds for the whole process, so only the command allows them, and never the library. */
export const v8Flags = {
  areAllowed: false,

  /** V8 would spend half a second and 40 MB on optimising PostgreSQL's parser, which no run earns back. */
  leaveParserUnoptimised(): void {
    if (this.areAllowed) setFlagsFromString('--liftoff-only');
  },

  /** V8 gives a process more room for garbage the longer it runs, which one that mostly waits for the server has no use for. */
  keepHeapSmall(): void {
    if (this.areAllowed) setFlagsFromString('--semi-space-growth-factor=1');
  },
};
