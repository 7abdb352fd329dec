"""SARAR, MESS and error-components models: filters, fits, covariances, impacts."""
