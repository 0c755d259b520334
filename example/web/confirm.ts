import { ApiError } from 'routing-controllers-jwt/client';
import { api } from './api';
import { byId } from './dom';

const dialog = byId<HTMLDialogElement>('confirm');
const form = dialog.querySelector('form')!;

/** Runs an action that needs a fresh token. If the token is not fresh, it asks for the password and tries again. */
export async function freshly<T>(email: string | null, action: () => Promise<T>): Promise<T> {
  try {
    return await action();
  } catch (error) {
    if (!(error instanceof ApiError && error.code === 'FRESH_TOKEN_REQUIRED')) throw error;
    await confirmPassword(email);
    return action();
  }
}

function confirmPassword(email: string | null): Promise<void> {
  form.reset();
  byId('confirm-error').textContent = '';
  dialog.showModal();
  return new Promise((resolve, reject) => {
    dialog.onclose = () => reject(new Error('Nothing was changed: that needs your password, or a new login.'));
    form.onsubmit = (event) => {
      event.preventDefault();
      api
        .reauthenticate({ email, password: new FormData(form).get('password') })
        .then(() => (resolve(), dialog.close()))
        .catch((error: Error) => (byId('confirm-error').textContent = error.message));
    };
  });
}

byId('confirm-cancel').onclick = () => dialog.close();
