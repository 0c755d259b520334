import { expect } from 'chai';
import { TOTP } from 'otpauth';
import { MINUTE, outcomeOf, times } from '../support/app';
import { ADA, BOB, startGuide } from '../support/guide';
import { read } from '../support/manual.cjs';

const totp = new TOTP({ secret: /secret: '(\w+)'/.exec(read('docs/guides/second-factor.md'))[1] });

async function start() {
  const app = await startGuide('second-factor');
  let offset = 0;
  const logIn = (json) => app.post('/auth/login', { json });
  return {
    ...app,
    logIn,
    ticket: async () => (await logIn(ADA)).body.details.ticket,
    code: () => totp.generate({ timestamp: Date.now() + offset }),
    wrongCode: () => totp.generate({ timestamp: 0 }),
    advance: (ms) => ((offset += ms), app.advance(ms)),
  };
}

describe('the files of the guide “A second factor”', () => {
  const { email } = ADA;

  it('log in after the password and then the code, each ticket and code once', async () => {
    const app = await start();
    const first = await app.logIn(ADA);
    const { ticket } = first.body.details;
    expect([outcomeOf(first), first.body.access_token, (await app.logIn(BOB)).status]).to.eql([
      '401 MFA_REQUIRED',
      undefined,
      200,
    ]);
    expect((await app.get('/me', { token: ticket })).status).to.equal(422);
    const code = app.code();
    expect(outcomeOf(await app.logIn({ ...ADA, code }))).to.equal('401 MFA_REQUIRED');
    for (const wrong of [app.wrongCode(), 'éééééé']) {
      expect(outcomeOf(await app.logIn({ email, ticket, code: wrong }))).to.equal('401 INVALID_CREDENTIALS');
    }
    const token = (await app.logIn({ email, ticket, code })).body.access_token;
    expect((await app.get('/me', { token })).status).to.equal(200);
    expect((await app.logIn({ email, ticket: await app.ticket(), code })).status).to.equal(401);

    await app.advance(MINUTE);
    expect((await app.logIn({ email, ticket, code: app.code() })).status).to.equal(422);
    const confirm = (json) => app.post('/auth/reauthenticate', { token, json });
    expect((await confirm({ email, ...(await confirm(ADA)).body.details, code: app.code() })).status).to.equal(200);
  });

  it('give no more guesses for repeating the first step, or for naming another account', async () => {
    const app = await start();
    let ticket = await app.ticket();
    expect((await app.logIn({ email: BOB.email, ticket, code: app.code() })).status).to.equal(401);
    for (let round = 0; round < 3; round++) {
      await times(2, () => app.logIn({ email, ticket, code: app.wrongCode() }));
      ticket = await app.ticket();
    }
    for (const json of [ADA, { email: ` ${email.toUpperCase()}`, ticket, code: app.code() }]) {
      expect(outcomeOf(await app.logIn(json))).to.equal('429 TOO_MANY_ATTEMPTS');
    }
  });

  it('lock the factor after 30 wrong codes, however they are spread', async () => {
    const app = await start();
    for (let round = 0; round < 5; round++) {
      const ticket = await app.ticket();
      await times(6, () => app.logIn({ email, ticket, code: app.wrongCode() }));
      await app.advance(15 * MINUTE);
    }
    expect(outcomeOf(await app.logIn({ email, ticket: await app.ticket(), code: app.code() }))).to.equal(
      '403 MFA_LOCKED',
    );
  });
});
