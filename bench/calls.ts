// Microseconds for one call outside a server, and how much of that is jsonwebtoken's.
import { createSecretKey, randomUUID } from 'node:crypto';
import { createSigner, createVerifier } from 'fast-jwt';
import { decode, sign, verify } from 'jsonwebtoken';
import { JwtAuth } from 'routing-controllers-jwt';
import { newTokens } from './contenders';
import { median } from './load';
import { SECRET } from './peers';
import { table } from './report';

const [CALLS, AT_ONCE] = [10_000, 50];

export async function timeCalls(rounds) {
  const [auth, tokens] = [new JwtAuth({ secret: SECRET, cache: false }), await newTokens(CALLS)];
  const [key, algorithms, claims] = [createSecretKey(Buffer.from(SECRET)), ['HS256'], decode(tokens[0])];
  const [fastVerify, fastSign] = [createVerifier({ key: SECRET, algorithms }), createSigner({ key: SECRET })];
  const cases = {
    'Verify, uncached': [(jwt) => auth.verify(jwt), (jwt) => verify(jwt, key, { algorithms }), fastVerify],
    Issue: [
      () => auth.createAccessToken(randomUUID(), { roles: ['admin'] }),
      () => sign(JSON.stringify(claims), key),
      () => fastSign(claims),
    ],
  };
  const time = async (call) => {
    const start = performance.now();
    for (let done = 0; done < CALLS; done += AT_ONCE)
      await Promise.all(tokens.slice(done, done + AT_ONCE).map((jwt) => call(jwt)));
    return ((performance.now() - start) * 1000) / CALLS;
  };
  const rows = [];
  for (const [name, calls] of Object.entries(cases)) {
    const times = calls.map(() => []);
    for (let round = 0; round < rounds; round++) {
      for (const [index, call] of calls.entries()) times[index].push(await time(call));
    }
    rows.push([name, ...times.map((each) => median(each).toFixed(1))]);
  }
  await auth.close();
  return table(['µs for one call', 'Ours', 'jsonwebtoken alone', 'fast-jwt'], rows);
}
