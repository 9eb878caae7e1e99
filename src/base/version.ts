// Filled in by the build, from package.json.
declare const LOCKSTEP_VERSION: string;

export const version: string = LOCKSTEP_VERSION;
