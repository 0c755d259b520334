import { call } from './api';
import { byId, notify, onClick, onSubmit, show } from './dom';

/** The token of a reset link, if the page was opened by one. */
export function resetToken(): string | null {
  return new URLSearchParams(location.hash.slice(1)).get('reset');
}

onClick('forgot', async () => {
  const email = byId('credentials').querySelector('input')!;
  if (!email.reportValidity()) return;
  await call('POST', '/auth/forgot-password', { email: email.value });
  notify(`If this email has an account, a link is on its way. Here it is printed in the server's console.`);
});

onSubmit('reset', async (fields) => {
  await call('POST', '/auth/reset-password', { ...fields, token: resetToken() });
  history.replaceState(null, '', '/');
  show('signed-out');
  notify('Your password is changed, and all your logins and API keys are ended. Log in with the new one.');
});
