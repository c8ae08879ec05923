package standin

import (
	"bytes"
	"encoding/json"
	"net/http"
)

// answer is a status with its body.
type answer struct {
	status int
	body   []byte
}

func jsonAnswer(status int, v any) answer {
	var buf bytes.Buffer
	enc := json.NewEncoder(&buf)
	enc.SetEscapeHTML(false) // Keycloak writes < and & as they are.
	if err := enc.Encode(v); err != nil {
		return *serverError()
	}
	return answer{status, bytes.TrimSuffix(buf.Bytes(), []byte("\n"))}
}

func (a answer) write(w http.ResponseWriter) {
	if json.Valid(a.body) {
		w.Header().Set("Content-Type", "application/json")
	}
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(a.status)
	_, _ = w.Write(a.body) // A client that left needs no answer.
}

// refusal builds an error answer in Keycloak's format. It returns a pointer, so that each step of a
// request can return nil when it has no objection.
func refusal(status int, code, description string) *answer {
	a := jsonAnswer(status, struct {
		Error       string `json:"error"`
		Description string `json:"error_description,omitempty"`
	}{code, description})
	return &a
}

func badRequest(code, description string) *answer {
	return refusal(http.StatusBadRequest, code, description)
}

func badClient(code string) *answer {
	return refusal(http.StatusUnauthorized, code, "Invalid client or Invalid client credentials")
}

func badBearer() *answer { return badRequest("invalid_grant", "Invalid bearer token") }

func noSuchMethod() *answer {
	return refusal(http.StatusNotFound, "Unable to find matching target resource method", "")
}

func notFound() *answer { return refusal(http.StatusNotFound, "HTTP 404 Not Found", "") }

func serverError() *answer {
	return refusal(http.StatusInternalServerError, "unknown_error", "For more on this error consult the server log.")
}

// policyError is the answer when a policy throws.
func policyError() *answer {
	return refusal(http.StatusInternalServerError, "server_error", "Unexpected error while evaluating permissions")
}
