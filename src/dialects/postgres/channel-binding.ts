import type pg from 'pg';

/** pg binds the login where it is offered, but would go on without. This is first to hear of that. */
export function insistOnChannelBinding(connection: pg.Connection): void {
  const refuse = (): void =>
    void connection.stream.destroy(new Error('the server does not offer the channel_binding that the URL requires'));
  let isBound = false;
  connection
    .on(
      'authenticationSASL',
      ({ mechanisms }: { mechanisms: string[] }) => (isBound = mechanisms.includes('SCRAM-SHA-256-PLUS')) || refuse(),
    )
    .on('authenticationOk', () => isBound || refuse())
    .on('authenticationMD5Password', refuse)
    .on('authenticationCleartextPassword', refuse);
}
